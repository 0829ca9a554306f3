// The LAPACK routines that we borrow from SciPy at run time, so that the wheel links no BLAS.
#pragma once

namespace minmax {

struct Lapack {
  void (*dgehrd)(int* n, int* low, int* high, double* a, int* lda, double* tau, double* work,
                 int* lwork, int* info);
  void (*dhseqr)(char* job, char* compz, int* n, int* low, int* high, double* h, int* ldh,
                 double* real, double* imaginary, double* z, int* ldz, double* work, int* lwork,
                 int* info);
  void (*dsytrd)(char* triangle, int* n, double* a, int* lda, double* diagonal, double* subdiagonal,
                 double* tau, double* work, int* lwork, int* info);
  void (*dstedc)(char* compz, int* n, double* diagonal, double* subdiagonal, double* z, int* ldz,
                 double* work, int* lwork, int* iwork, int* liwork, int* info);
  void (*dbdsdc)(char* triangle, char* compq, int* n, double* diagonal, double* superdiagonal,
                 double* u, int* ldu, double* vt, int* ldvt, double* q, int* iq, double* work,
                 int* iwork, int* info);
};

// The routines, or null if SciPy's do not have these signatures. The bindings define it.
const Lapack* find_lapack();

}  // namespace minmax
