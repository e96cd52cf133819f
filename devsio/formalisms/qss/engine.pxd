# Compiled as it stands: its loops run once for every step.
