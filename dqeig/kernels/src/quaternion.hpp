// Quaternions of doubles or of vectors, and views of quaternion matrices with any strides.
#pragma once

#include "simd.hpp"

namespace dqeig {

template <class T> struct Quaternions {
    T w{}, x{}, y{}, z{};
};
using Quaternion = Quaternions<double>;
using Pack = Quaternions<Vec>; // a quaternion in each lane

template <class T> inline Quaternions<T> conjugate(const Quaternions<T>& q) {
    return {q.w, -q.x, -q.y, -q.z};
}

template <class T> inline Quaternions<T> operator*(const Quaternions<T>& q, double factor) {
    return {q.w * factor, q.x * factor, q.y * factor, q.z * factor};
}

template <class T>
inline Quaternions<T> operator+(const Quaternions<T>& a, const Quaternions<T>& b) {
    return {a.w + b.w, a.x + b.x, a.y + b.y, a.z + b.z};
}

// The real part of a* b.
template <class T> inline T real_dot(const Quaternions<T>& a, const Quaternions<T>& b) {
    return a.w * b.w + a.x * b.x + a.y * b.y + a.z * b.z;
}

// sum += a b, in an order that compiles to 16 fused multiply-adds.
template <class S, class A, class B>
inline void add_product(Quaternions<S>& sum, const Quaternions<A>& a, const Quaternions<B>& b) {
    sum.w = sum.w + a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z;
    sum.x = sum.x + a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y;
    sum.y = sum.y + a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x;
    sum.z = sum.z + a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w;
}

// sum += a* b
template <class S, class A, class B>
inline void add_conjugate_product(Quaternions<S>& sum, const Quaternions<A>& a,
                                  const Quaternions<B>& b) {
    sum.w = sum.w + a.w * b.w + a.x * b.x + a.y * b.y + a.z * b.z;
    sum.x = sum.x + a.w * b.x - a.x * b.w - a.y * b.z + a.z * b.y;
    sum.y = sum.y + a.w * b.y + a.x * b.z - a.y * b.w - a.z * b.x;
    sum.z = sum.z + a.w * b.z - a.x * b.y + a.y * b.x - a.z * b.w;
}

inline Quaternion lane_sum(const Pack& q) {
    return {lane_sum(q.w), lane_sum(q.x), lane_sum(q.y), lane_sum(q.z)};
}

// A quaternion vector stored as four runs of doubles, `plane` apart.
struct Planes {
    double* data;
    Index plane;

    template <class T = double> [[nodiscard]] Quaternions<T> get(Index i) const {
        const double* at = data + i;
        return {load<T>(at), load<T>(at + plane), load<T>(at + 2 * plane), load<T>(at + 3 * plane)};
    }

    template <class T> void set(Index i, const Quaternions<T>& q) const {
        double* at = data + i;
        store(at, q.w);
        store(at + plane, q.x);
        store(at + 2 * plane, q.y);
        store(at + 3 * plane, q.z);
    }
};

// A view of a quaternion matrix. Strides count doubles, and may be negative or zero.
struct Matrix {
    double* data;
    Index rows, columns;
    Index row_stride, column_stride, plane;

    // The layout of the kernels' own work: each row is a `Planes` with runs of `length`.
    static Matrix of_planes(double* data, Index rows, Index columns, Index length) {
        return {data, rows, columns, 4 * length, 1, length};
    }

    [[nodiscard]] Planes at(Index i, Index j = 0) const {
        return {data + i * row_stride + j * column_stride, plane};
    }
    [[nodiscard]] Quaternion get(Index i, Index j) const { return at(i, j).get(0); }
    void set(Index i, Index j, const Quaternion& q) const { at(i, j).set(0, q); }

    [[nodiscard]] Matrix block(Index i, Index j, Index height, Index width) const {
        return {at(i, j).data, height, width, row_stride, column_stride, plane};
    }
    // In an array of dual quaternions, the four components after those that this views.
    [[nodiscard]] Matrix dual_part() const {
        return {data + 4 * plane, rows, columns, row_stride, column_stride, plane};
    }
    [[nodiscard]] Matrix transposed() const {
        return {data, columns, rows, column_stride, row_stride, plane};
    }
};

// A zeroed matrix that owns its memory.
struct Workspace {
    Workspace(Index rows, Index columns)
        : memory(4 * rows * padded(columns)),
          view(Matrix::of_planes(memory.data(), rows, columns, padded(columns))) {}

    Buffer memory;
    Matrix view;
};

// y += x factor, over whole vectors that cover `length`.
inline void add_scaled(Planes y, Planes x, const Quaternion factor, Index length) {
    for (Index i = 0; i < length; i += lanes) {
        Pack sum = y.get<Vec>(i);
        add_product(sum, x.get<Vec>(i), factor);
        y.set(i, sum);
    }
}

// x* y, over whole vectors that cover `length`.
inline Quaternion inner(Planes x, Planes y, Index length) {
    Pack sum;
    for (Index i = 0; i < length; i += lanes) {
        add_conjugate_product(sum, x.get<Vec>(i), y.get<Vec>(i));
    }
    return lane_sum(sum);
}

} // namespace dqeig
