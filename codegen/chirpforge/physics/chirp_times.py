"""Gives the times that a binary takes to sweep from a frequency to coalescence."""

import math

import lal
import lalsimulation

from chirpforge.physics.waveform import NEWTONIAN, Template


def chirp_times(binary: Template, frequency: float) -> dict[str, float]:
    """Return the post-Newtonian terms of that time without spin, by LAL's names and signs.

    The term tauN is of order N/2. `ttotal` is their sum up to the second order. All are in seconds.
    """
    eta = binary.mass1 * binary.mass2 / (binary.mass1 + binary.mass2) ** 2
    speed = (math.pi * binary.total_seconds * frequency) ** (1 / 3)  # In units of light's speed.
    tau0 = 5 * binary.total_seconds / (256 * eta * speed**8)
    tau2 = tau0 * speed**2 * (743 / 252 + 11 / 3 * eta)
    tau3 = tau0 * speed**3 * 32 / 5 * math.pi
    tau4 = tau0 * speed**4 * (3058673 / 508032 + 5429 / 504 * eta + 617 / 72 * eta**2)
    tau5 = -tau0 * speed**5 * math.pi * (7729 / 252 - 13 / 3 * eta)
    terms = {"tau0": tau0, "tau2": tau2, "tau3": tau3, "tau4": tau4, "tau5": tau5}
    return terms | {"ttotal": tau0 + tau2 - tau3 + tau4}


def chirp_duration(binary: Template, frequency: float) -> float:
    """Return the seconds from `frequency` to coalescence, with spins and merger.

    IMRPhenomD stands for every model but the Newtonian, since it is quick and needs no data files.
    The leading order is used where that model gives no positive time.
    """
    leading_order = chirp_times(binary, frequency)["tau0"]
    if binary.waveform == NEWTONIAN:
        return leading_order
    masses = binary.mass1 * lal.MSUN_SI, binary.mass2 * lal.MSUN_SI
    seconds = lalsimulation.SimIMRPhenomDChirpTime(*masses, binary.spin1z, binary.spin2z, frequency)
    return float(seconds) if 0 < seconds < math.inf else leading_order
