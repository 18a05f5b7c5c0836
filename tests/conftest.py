import os

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize="QBB_EXAMPLES" not in os.environ,
    max_examples=int(os.environ.get("QBB_EXAMPLES", 100)),
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
