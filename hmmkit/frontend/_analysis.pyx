# cython: boundscheck=False, wraparound=False
"""The bindings of spectra.h and dynamics.h. hmmkit.frontend.analysis builds their tables."""

import numpy as np

from libcpp.vector cimport vector


cdef extern from "frontend/spectra.h" nogil:
    cdef cppclass Analysis:
        int window, shift, fft_size, bands, lpc_order, quefrencies, lpc_cepstra, outputs
        bint remove_dc, raw_energy, magnitude
        float preemphasis, energy_noise, spectral_floor, compression
        vector[float] taper, noise, filters, loudness, to_cepstrum, to_spectrum, projection, cosine, sine
        vector[double] lags
        vector[int] reversed, filter_start, filter_end

    void analyse(const Analysis&, const float*, long, float*, int, float*) except +


cdef extern from "frontend/dynamics.h" nogil:
    cdef cppclass Dynamics:
        int width, energy_column, dropped_column, spared_column, average
        bint relative_energy, remove_mean, unit_variance
        float energy_range, energy_scale, energy_peak, loud_range, mean_share
        vector[int] delta_sources
        vector[vector[float]] delta_weights

    void assemble(const Dynamics&, float*, const float*, long, float*, int) except +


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

    def __call__(self, const float[::1] samples):
        cdef long t, frames = max(0, (samples.shape[0] - self.a.window) // self.a.shift + 1)
        cdef int width = self.a.outputs + self.log_energy
        statics, log_energy = np.empty((frames, width), np.float32), np.empty(frames, np.float32)
        cdef float[:, ::1] rows = statics
        cdef float[::1] energies = log_energy
        if frames:
            with nogil:
                analyse(self.a, &samples[0], frames, &rows[0, 0], width, &energies[0])
                if self.log_energy:
                    for t in range(frames):
                        rows[t, width - 1] = energies[t]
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
