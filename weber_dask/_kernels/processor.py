"""What kernels are compiled for: this processor, or the one in NUMBA_CPU_NAME and NUMBA_CPU_FEATURES."""

from numba.core import codegen, config

FEATURES: str = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
NAME: str = config.CPU_NAME or "host"

HAS_WIDE_REGISTERS = "+avx512f" in FEATURES.split(",")
"""Whether there are 32 vector registers of 8 doubles. If not, the kernels plan for 16 of 4."""

HAS_PAIR_PRODUCTS = ("+avx512bw" if HAS_WIDE_REGISTERS else "+avx2") in FEATURES.split(",")
"""Whether one instruction multiplies a full register of 16-bit integers, and adds the products in pairs."""
