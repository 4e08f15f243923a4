"""The works that more than one subcommand's report cites."""

LANGE = (
    "Lange JM, Gogebakan KC, Gulati R, Etzioni R. A general framework combining individual cancer "
    "models to project downstaging due to multi-cancer early detection testing. arXiv:2307.00092, "
    "2023."
)
SIMCED = (
    "Chhatwal et al. Simulation Model for MCED (SiMCED), supplementary materials. Cancer, 2025."
)
