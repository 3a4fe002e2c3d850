// The commonest audio file, read without Python: a short WAV of one channel of 16 bits, with nothing amiss.
// Any other file is left to hmmkit.frontend.audio_files, which also says what is wrong with it.
// So is every file on Windows, which lacks these calls.
#pragma once
#ifndef _WIN32
#include <fcntl.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>
#endif

#include <vector>

#include "vector.h"

class PlainWav {
    static constexpr long MAX_BYTES = 1 << 22;
    std::vector<unsigned char> bytes;  // these two only grow, so that they are not cleared for each file
    std::vector<float> values;

    long number(long at, int size) const {
        uint32_t value = 0;
        for (int index = size - 1; index >= 0; index--) value = value << 8 | bytes[at + index];
        return value;
    }
    bool says(long at, const char* name) const { return memcmp(&bytes[at], name, 4) == 0; }

    // The file's size, or 0. A file with another extension is taken for another format, and is not read twice.
    long load(const char* path) {
#ifdef _WIN32
        return 0;
#else
        struct stat status;
        const size_t length = strlen(path);
        if (length < 4 || strcasecmp(path + length - 4, ".wav") || stat(path, &status)) return 0;
        if (!S_ISREG(status.st_mode) || status.st_size > MAX_BYTES) return 0;
        if ((long)bytes.size() <= status.st_size) bytes.resize(status.st_size + 1);
        const int file = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
        if (file < 0) return 0;
        const long size = ::read(file, bytes.data(), status.st_size + 1);
        close(file);
        return size == status.st_size ? size : 0;
#endif
    }

    METHOD void decode(long at) {
        if ((long)values.size() < count) values.resize(count);
        typedef int16_t __attribute__((may_alias)) Sample;
        const Sample* __restrict from = reinterpret_cast<const Sample*>(&bytes[at]);  // chunks begin at even offsets
        float* __restrict to = values.data();
        for (long index = 0, size = count; index < size; index++) to[index] = from[index] * (1.f / 32768);
    }

  public:
    long rate = 0, count = 0;
    const float* samples() const { return values.data(); }

    // False unless the file's form comes first, and its samples last, with their true size.
    METHOD bool read(const char* path) {
        if (__BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__) return false;
        const long size = load(path);
        if (size < 46 || !says(0, "RIFF") || !says(8, "WAVE") || !says(12, "fmt ") || number(16, 4) < 16) return false;
        if (number(20, 2) != 1 || number(22, 2) != 1 || number(32, 2) != 2 || number(34, 2) != 16) return false;
        rate = number(24, 4);
        for (long at = 12, chunks = 0; at + 8 < size && chunks < 8; chunks++) {
            const long length = number(at + 4, 4);
            if (chunks && says(at, "fmt ")) return false;
            if (says(at, "data")) {
                if (at + 8 + length != size || length % 2) return false;
                count = length / 2;
                decode(at + 8);
                return true;
            }
            at += 8 + length + length % 2;
        }
        return false;
    }
};

VECTORISED static bool read_plain_wav(PlainWav& wav, const char* path) { return wav.read(path); }
