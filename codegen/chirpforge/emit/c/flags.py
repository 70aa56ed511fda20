"""The compiler flags of the generated C, for the engines, the Makefile and CMakeLists.txt."""

PLAIN_STANDARD = 99
PLAIN_OPTIMISATION = "-O2"

VECTOR_STANDARD = 11
VECTOR_OPTIMISATION = "-O3"
FUSED_MULTIPLY_ADD = "-ffp-contract=fast"  # Strict ISO C modes turn this off.
THIS_PROCESSOR = "-march=native"
THREADS = "-fopenmp"
SHARED_LIBRARY = "-shared", "-fPIC"


def float_macro(name: str) -> str:
    """Return the macro that makes the vector C of the design `name` compute in float32."""
    return f"{name.upper()}_FLOAT"


def vector_flags(name: str, *, in_floats: bool, threaded: bool, native: bool = True) -> list[str]:
    """Return the flags that compile the vector C. `native` tunes it for this processor."""
    return [
        *(f"-std=c{VECTOR_STANDARD}", VECTOR_OPTIMISATION, FUSED_MULTIPLY_ADD),
        *[f"-D{float_macro(name)}"] * in_floats,
        *[THREADS] * threaded,
        *[THIS_PROCESSOR] * native,
    ]
