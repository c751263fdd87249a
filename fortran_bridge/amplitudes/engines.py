"""`fortran_bridge.amplitudes.engines` of earlier releases."""

from ..toolchain.engines import INSTRUCTION_SETS, engine_flags, instruction_sets

__all__ = ["INSTRUCTION_SETS", "engine_flags", "instruction_sets"]
