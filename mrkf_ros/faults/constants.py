"""The constants of fault detection. Those with a vehicle's units are in its `fault_model.py`."""

# Detection. In standard deviations: the mean error that is tolerated, and the sum that alarms.
# On white noise these give less than one false alarm in 10,000 samples.
ALLOWANCE, THRESHOLD = 1.0, 6.0
# Standard deviations at which a sample is clipped, so that one outlier raises no alarm.
CLIP = 5.0
# In Hz. Faster samples share their errors, and count for no more than this many.
INDEPENDENT_RATE = 5.0
# Samples over which a sensor's real scatter is learned, in case its R is too small.
SCATTER_SAMPLES = 60
# A reading is frozen once it has stood this many times longer than ever before, if its changes had
# turned about this often. A simulator without noise holds its values honestly.
FROZEN_RATIO, NOISY_REVERSALS = 5.0, 20

# Isolation. Seconds that are run again at an alarm, and the most steps, which bounds the pause.
LOOK_BACK, MOST_STEPS = 10.0, 400
# Seconds without an alarm after which the sensors agree again.
CALM = 5.0
# Seconds for which the first fixes after an outage can be left out, as for multipath at a door.
AFTER_OUTAGE = 10.0
# An offset is a step if it came at once, and has changed since by less than this share.
STEP = 0.4
# Seconds over which the pull of a receiver on the estimate is remembered. A jump is a return if
# it leaves less than this share of itself, once that pull is taken back.
PULL_SECONDS, RETURN = 45.0, 0.75
# Standard deviations by which a receiver can wander off unnoticed.
WANDER_SIGMAS = 10.0
# Seconds within which a second suspicion of a dead-reckoning sensor confirms the first.
SECOND_SUSPICION = 120.0
# The covariance is widened until each rival hypothesis is within this many standard deviations.
RIVAL_SIGMAS = 3.0

# Exclusion. Samples and seconds that make an episode, and samples that end it.
FEWEST_SAMPLES, SHORTEST_EPISODE, AGREEING_SAMPLES = 3, 1.0, 2
# A receiver that repeats itself over this many standard deviations of travel is frozen.
FROZEN_SIGMAS = 4.0
# A receiver that stays within this share of its standard deviation may be holding its position.
HELD = 0.25
