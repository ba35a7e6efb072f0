"""Textbook forms that share no code with the package."""

import numpy as np
from scipy.linalg import block_diag, sqrtm

CAR_A = np.array([[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 0.8]])
CAR_B = np.array([0, 0, 1.0])
CAR_Q = np.diag([0.01, 0.1, 0.5])
CAR_C = np.eye(3)[:2]
CAR_R = np.diag([1.0, 0.1])


def stacked(sensors, period):
    C = np.vstack([np.atleast_2d(sensor[0]) for sensor in sensors])
    R = block_diag(*(sensor[1] for sensor in sensors))
    present = [
        [
            (k - offset) % every == 0
            for rows, _, every, offset in sensors
            for _ in np.atleast_2d(rows)
        ]
        for k in range(period)
    ]
    return C, R, np.array(present)


def riccati_gains(A, Q, C, R, present, frames=400):
    P, L = np.eye(len(A)), np.zeros((len(present), len(A), len(C)))
    for _ in range(frames):
        for k, rows in enumerate(present):
            S = C[rows] @ P @ C[rows].T + R[np.ix_(rows, rows)]
            L[k][:, rows] = A @ P @ C[rows].T @ np.linalg.inv(S)
            P = A @ P @ A.T + Q - L[k][:, rows] @ S @ L[k][:, rows].T
            P = (P + P.T) / 2
    return L


def cyclic(blocks):
    return np.roll(block_diag(*blocks), len(blocks[0]), axis=0)


def dense_lmi(A, Q, C, R, present, solver="CLARABEL"):
    """The paper's cyclic problem as printed. Returns trace W and the gains."""
    import cvxpy as cp

    N, n, q = len(present), len(A), len(C)
    big_A, big_Q = cyclic([A] * N), cyclic([np.linalg.cholesky(Q)] * N)
    big_C = block_diag(*(np.diag(rows) @ C for rows in present))
    big_R = block_diag(*(np.diag(rows) @ np.linalg.cholesky(R) for rows in present))
    X, W = (cp.Variable((N * n, N * n), symmetric=True) for _ in range(2))
    Y, eye, zero = cp.Variable((N * n, N * q)), np.eye(N * n), np.zeros
    M, G = X @ big_A + Y @ big_C, cp.hstack([X @ big_Q, Y @ big_R])
    gap = zero((N * n, N * (n + q)))
    main = cp.bmat([[X, M, G], [M.T, X, gap], [G.T, gap.T, np.eye(N * (n + q))]])
    constraints = [main >> 0, X >> 1e-6 * eye, cp.bmat([[W, eye], [eye, X]]) >> 0]
    trace = cp.Problem(cp.Minimize(cp.trace(W)), constraints).solve(solver=solver)
    L = np.roll(-np.linalg.solve(X.value, Y.value), -n, axis=0)
    return trace, np.array([L[k * n : (k + 1) * n, k * q : (k + 1) * q] for k in range(N)])


def closed_loop_figures(A, Q, C, R, L, C_z):
    """The radius, trace and l2 gain of the cyclic system, the last from its frequency response."""
    from scipy.linalg import solve_discrete_lyapunov

    F = cyclic([A - gain @ C for gain in L])
    G = cyclic([np.hstack([sqrtm(Q).real, gain @ sqrtm(R).real]) for gain in L])
    output, eye = block_diag(*[C_z] * len(L)), np.eye(len(F))
    angles = np.linspace(0, np.pi / len(L), 400)
    l2 = max(
        np.linalg.norm(output @ np.linalg.solve(np.exp(1j * w) * eye - F, G), 2) for w in angles
    )
    return np.abs(np.linalg.eigvals(F)).max(), np.trace(solve_discrete_lyapunov(F, G @ G.T)), l2


def car_kalman(samples, steps):
    """The time-varying Kalman filter from a diffuse start, for samples on the grid from time 0."""
    x, P, results = np.zeros(3), 1e7 * np.eye(3), []
    for k in range(steps):
        u = 0.0
        for sample in (s for s in samples if s.stamp_ns == k * 10**8):
            if sample.sensor == "input":
                u = sample.values[0]
                continue
            row = ("gps", "wheel").index(sample.sensor)
            K = P[:, row] / (P[row, row] + CAR_R[row, row])
            x, P = x + K * (sample.values[0] - x[row]), P - np.outer(K, P[row])
        results.append((x, P))
        x, P = CAR_A @ x + CAR_B * u, CAR_A @ P @ CAR_A.T + CAR_Q
    return results


def planar_ekf(samples, start, x, P, steps):
    """An EKF in the map frame with numerical Jacobians, for the shipped vehicle settings."""
    dt, times = 0.1, np.array([2, 1, 600, 3000, 60, 60])
    keep, std = np.exp(-dt / times), np.array([1, 0.3, 0.02, 0.005, 1.125**0.5, 1.125**0.5])

    def move(x, w):
        rates = keep * x[4:] + std * np.sqrt(1 - keep**2) * w[4:]
        speed = x[3] + dt * (x[4] + rates[0]) / 2 + 0.1 * dt**0.5 * w[3]
        turn = dt * (x[5] + rates[1]) / 2
        way = dt * (x[3] + speed) / 2 * (1 + x[6]) * np.exp(1j * (x[2] + turn / 2))
        pose = x[:3] + [way.real, way.imag, turn] + np.array([0.15, 0.15, 0.005]) * dt**0.5 * w[:3]
        return np.array([*pose, speed, *rates])

    eye, track = np.eye(10), []
    rows = {
        "gps": (eye[:2] + eye[8:], 1.125),
        "wheel": (eye[[3]], 0.01),
        "imu": (eye[[5]] + eye[[7]], 2e-5),
    }
    for k in range(start + 1, start + steps):
        F = np.array([move(x + 1e-6 * e, 0 * e) - move(x, 0 * e) for e in eye]).T / 1e-6
        G = np.array([move(x, 1e-4 * e) - move(x, 0 * e) for e in eye]).T / 1e-4
        x, P = move(x, 0 * x), F @ P @ F.T + G @ G.T
        for name, (H, variance) in rows.items():
            now = [s.values for s in samples if s.sensor == name and round(s.stamp_ns / 1e8) == k]
            if now:
                K = P @ H.T @ np.linalg.inv(H @ P @ H.T + variance * np.eye(len(H)))
                x, P = x + K @ (np.mean(now, axis=0) - H @ x), (eye - K @ H) @ P
        track.append((x, P))
    return track
