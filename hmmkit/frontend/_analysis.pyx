# cython: boundscheck=False, wraparound=False
"""The bindings of spectra.h, dynamics.h and plain_wav.h. hmmkit.frontend.cepstra builds their tables."""

import numpy as np

from libc.string cimport memcpy
from libcpp.string cimport string
from libcpp.vector cimport vector


cdef extern from "frontend/spectra.h" nogil:
    cdef cppclass Analysis:
        int window, shift, fft_size, bands, lpc_order, quefrencies, lpc_cepstra, outputs
        bint remove_dc, raw_energy, magnitude
        float preemphasis, energy_noise, spectral_floor, compression
        vector[float] taper, noise, filters, loudness, to_cepstrum, to_spectrum, projection, cosine, sine
        vector[double] lags
        vector[int] reversed, filter_start, filter_end

    void analyse "vectorised<analyse>"(const Analysis&, const float*, long, float*, int, float*) except +


cdef extern from "frontend/dynamics.h" nogil:
    cdef cppclass Dynamics:
        int width, energy_column, dropped_column, spared_column, average
        bint relative_energy, remove_mean, unit_variance
        float energy_range, energy_scale, energy_peak, loud_range, mean_share
        vector[int] delta_sources
        vector[vector[float]] delta_weights

    void assemble "vectorised<assemble>"(const Dynamics&, float*, const float*, long, float*, int) except +


cdef extern from "frontend/plain_wav.h" nogil:
    cdef cppclass PlainWav:
        long rate, count
        const float* samples()

    bint read_plain_wav "vectorised<read_plain_wav>"(PlainWav&, const char*) except +


cdef class Analyser:
    cdef Analysis a
    cdef bint log_energy

    def __init__(self, tables):
        size = tables.fft_size
        self.a.window, self.a.shift, self.a.fft_size = len(tables.taper), tables.shift, size
        self.a.remove_dc, self.a.raw_energy = tables.remove_dc, tables.raw_energy
        self.a.magnitude, self.a.preemphasis = tables.magnitude, tables.preemphasis
        self.a.energy_noise, self.a.spectral_floor = tables.energy_noise, tables.spectral_floor
        self.a.taper, self.a.noise = tables.taper.tolist(), tables.noise.tolist()
        self.a.bands, self.a.outputs = 0 if tables.lpc else len(tables.filters), len(tables.projection)
        self.a.projection = tables.projection.ravel().tolist()
        self.a.quefrencies = len(tables.to_cepstrum)
        self.a.to_cepstrum = tables.to_cepstrum.ravel().tolist()
        self.a.to_spectrum = tables.to_spectrum.ravel().tolist()
        lags = tables.filters if tables.lpc else tables.band_lags
        self.a.lags, self.a.lpc_order = lags.ravel().tolist(), max(0, len(lags) - 1)
        self.a.lpc_cepstra = tables.projection.shape[1] - (not tables.lpc) if len(lags) else 0
        if not tables.lpc:
            self.a.filters = tables.filters.ravel().tolist()
            self.a.filter_start = np.argmax(tables.filters > 0, axis=1).tolist()
            self.a.filter_end = (size // 2 + 1 - np.argmax(tables.filters[:, ::-1] > 0, axis=1)).tolist()
            self.a.loudness, self.a.compression = tables.loudness.tolist(), tables.compression
        angles = 2 * np.pi * np.arange(size) / size
        self.a.cosine, self.a.sine = np.cos(angles).tolist(), np.sin(angles).tolist()
        order = [0]
        while len(order) < size // 2:
            order = [2 * n for n in order] + [2 * n + 1 for n in order]
        self.a.reversed = order
        self.log_energy = tables.log_energy

    cdef long frames_in(self, long samples) noexcept nogil:
        return 0 if samples < self.a.window else (samples - self.a.window) // self.a.shift + 1

    cdef int run(self, const float* samples, long frames, float* statics, float* energies) except -1 nogil:
        cdef int width = self.a.outputs + self.log_energy
        cdef long t
        analyse(self.a, samples, frames, statics, width, energies)
        if self.log_energy:
            for t in range(frames):
                statics[t * width + width - 1] = energies[t]
        return 0

    def __call__(self, const float[::1] samples):
        cdef long frames = self.frames_in(samples.shape[0])
        statics, log_energy = np.empty((frames, self.a.outputs + self.log_energy), np.float32), np.empty(frames, np.float32)
        cdef float[:, ::1] rows = statics
        cdef float[::1] energies = log_energy
        if frames:
            with nogil:
                self.run(&samples[0], frames, &rows[0, 0], &energies[0])
        return statics, log_energy


cdef class Assembler:
    cdef Dynamics d
    cdef int dimension

    def __init__(self, layout):
        self.d.width, self.d.average = layout.width, layout.average
        self.d.energy_column, self.d.dropped_column = layout.energy_column, layout.dropped_column
        self.d.spared_column, self.d.relative_energy = layout.spared_column, layout.relative_energy
        self.d.remove_mean, self.d.unit_variance = layout.remove_mean, layout.unit_variance
        self.d.energy_range, self.d.energy_scale = layout.energy_range, layout.energy_scale
        self.d.energy_peak, self.d.loud_range = layout.energy_peak, layout.loud_range
        self.d.mean_share = layout.mean_share
        self.d.delta_sources, self.d.delta_weights = layout.delta_sources, layout.delta_weights
        self.dimension = layout.width * (1 + len(layout.delta_sources)) - (layout.dropped_column >= 0)

    def __call__(self, float[:, ::1] statics, const float[::1] log_energy):
        cdef long frames = statics.shape[0]
        if statics.shape[1] != self.d.width or log_energy.shape[0] != frames:
            raise ValueError("the statics do not have the layout's shape")
        features = np.zeros(((frames + self.d.average - 1) // self.d.average, self.dimension), np.float32)
        cdef float[:, ::1] rows = features
        if frames:
            with nogil:
                assemble(self.d, &statics[0, 0], &log_energy[0], frames, &rows[0, 0], self.dimension)
        return features


def plain_wav_features(vector[string] paths, long rate, Analyser analyser not None, Assembler assembler not None):
    """Read, analyse and assemble each file, without the GIL.

    Gives None for one that is not a plain WAV at this rate, or that has no whole frame.
    """
    cdef int width = assembler.d.width, dimension = assembler.dimension
    if width != analyser.a.outputs + analyser.log_energy:
        raise ValueError("the statics do not have the layout's shape")
    cdef vector[vector[float]] found = vector[vector[float]](paths.size())
    cdef vector[float] statics, energies
    cdef PlainWav wav
    cdef size_t index
    cdef long frames
    with nogil:
        for index in range(paths.size()):
            if paths[index].find(<char>0) < paths[index].size() or not read_plain_wav(wav, paths[index].c_str()):
                continue
            frames = analyser.frames_in(wav.count)
            if wav.rate == rate and frames:
                statics.resize(frames * width)
                energies.resize(frames)
                found[index].resize((frames + assembler.d.average - 1) // assembler.d.average * dimension)
                analyser.run(wav.samples(), frames, statics.data(), energies.data())
                assemble(assembler.d, statics.data(), energies.data(), frames, found[index].data(), dimension)
    cdef float[::1] values
    results = [None] * paths.size()
    for index in range(paths.size()):
        if not found[index].empty():
            values = array = np.empty(found[index].size(), np.float32)
            memcpy(&values[0], found[index].data(), found[index].size() * sizeof(float))
            results[index] = array.reshape(-1, dimension)
    return results
