"""The pure kernels that count exceedances, and their dispatch to the devices."""
