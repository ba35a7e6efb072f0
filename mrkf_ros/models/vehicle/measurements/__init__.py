"""The vehicle's measurements: each one's equation, messages, start and likely faults."""
