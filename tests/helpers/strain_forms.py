"""Writes strain in each format that other programs save it in."""

import gzip

import h5py
import lal
import lalframe
import numpy as np

from support import write_strain


def gwosc_hdf5(path, samples, rate, start, detector="H1"):
    with h5py.File(write_strain(path, samples, rate, start), "r+") as file:
        file["meta/Detector"] = detector
    return path


def gwpy_hdf5(path, samples, rate, start):
    with h5py.File(path, "w") as file:
        file["Strain"] = samples
        file["Strain"].attrs.update(x0=start, dx=1 / rate, xunit="s", channel="H1:STRAIN")
    return path


def pycbc_hdf5(path, samples, rate, start, group="data"):
    with h5py.File(path, "a") as file:
        file.create_dataset(group, data=samples, compression="gzip")
        file[group].attrs.update(start_time=start, delta_t=1 / rate)
    return path


def gwosc_text(path, samples, rate, start):
    header = (
        "Gravitational wave strain for GW000000_R1 for H1 (see http://losc.ligo.org)\n"
        f"This file has {rate} samples per second\n"
        f"starting GPS {start} duration {len(samples) / rate}"
    )
    path.write_text("# " + header.replace("\n", "\n# ") + "".join(f"\n{s:.16e}" for s in samples))
    return path


def gzipped_text(path, samples, rate, start):
    path.write_bytes(gzip.compress(gwosc_text(path, samples, rate, start).read_bytes(), 1))
    return path


def timed_text(path, samples, rate, start):
    columns = np.column_stack([start + np.arange(len(samples)) / rate, samples])
    np.savetxt(path, columns, ["%.6f", "%.16e"], ",", header="time,strain", comments="")
    return path


def timed_npy(path, samples, rate, start):
    with path.open("wb") as file:
        np.save(file, np.array([start + np.arange(len(samples)) / rate, samples]).T)
    return path


def frames(path, samples, rate, start, channels=("H1:STRAIN",), count=2):
    """Write `count` frames, in which the nth channel holds n times the samples."""
    contents = [
        (
            lal.LIGOTimeGPS(start) + number * len(part) / rate,
            {name: (gain * part, rate) for gain, name in enumerate(channels, 1)},
        )
        for number, part in enumerate(np.split(samples, count))
    ]
    return write_frames(path, contents)


def write_frames(path, contents):
    """Write a frame for each pair of a start and a mapping from channels to (samples, rate)."""
    file = lalframe.FrameUFrFileOpen(str(path), "w")
    for number, (start, channels) in enumerate(contents):
        seconds = max(len(samples) / rate for samples, rate in channels.values())
        frame = lalframe.FrameNew(lal.LIGOTimeGPS(start), seconds, "test", 0, number, 0)
        for name, (samples, rate) in channels.items():
            kind = {"float64": "REAL8", "float32": "REAL4", "int32": "INT4"}[samples.dtype.name]
            create = getattr(lal, f"Create{kind}TimeSeries")
            series = create(name, start, 0, 1 / rate, "", len(samples))
            series.data.data = samples
            getattr(lalframe, f"FrameAdd{kind}TimeSeriesProcData")(frame, series)
        lalframe.FrameUFrameHWrite(file, frame)
    del file  # Deleting the handle closes the file.
    return path


def masked_hdf5(path, samples, rate, start, quality, injections, **bit_names):
    """Write GWOSC's layout with its two masks. `bit_names` adds datasets such as DQShortnames."""
    with h5py.File(gwosc_hdf5(path, samples, rate, start), "r+") as file:
        for name, words in ("simple/DQmask", quality), ("injections/Injmask", injections):
            file[f"quality/{name}"] = np.uint32(words)
            file[f"quality/{name}"].attrs.update(Xstart=start, Xspacing=1.0)
        for name, names in bit_names.items():
            group = "simple" if name == "DQShortnames" else "injections"
            file[f"quality/{group}/{name}"] = np.array(names, "S")
    return path


def masked_frames(path, samples, rate, start, quality, injections):
    channels = {
        "H1:GWOSC-4KHZ_R1_STRAIN": (samples, rate),
        "H1:GWOSC-4KHZ_R1_DQMASK": (np.int32(quality), 1),
        "H1:GWOSC-4KHZ_R1_INJMASK": (np.int32(injections), 1),
    }
    return write_frames(path, [(start, channels)])


FORMS = [gwosc_hdf5, gwpy_hdf5, pycbc_hdf5, gwosc_text, gzipped_text, timed_text, timed_npy, frames]
