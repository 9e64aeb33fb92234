#!/usr/bin/python3
"""The baseline for the tortuosity factor along z: conjugate gradients with hypre's BoomerAMG, through PETSc.

    tortuosity.py IMAGE.npy

Pores are 0. It solves Multibat's system, to a residual that gives the factor to about 1e-5, and times the
solver's set-up and solve alone. Debian packages: python3-scipy python3-petsc4py-real.
"""

import glob
import sys
import time

import numpy as np
import scipy.sparse as sp
from scipy import ndimage

sys.path += glob.glob("/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages")
from petsc4py import PETSc  # noqa: E402

pores = np.load(sys.argv[1]) == 0
labels, _ = ndimage.label(pores)
spanning = np.isin(labels, np.intersect1d(labels[0], labels[-1])) & pores
count = int(spanning.sum())
index = np.cumsum(spanning, dtype=np.int32).reshape(pores.shape) - 1
pairs = []
for axis in range(3):
    inside, number = np.moveaxis(spanning, axis, 0), np.moveaxis(index, axis, 0)
    both = inside[:-1] & inside[1:]
    pairs.append((number[:-1][both], number[1:][both]))
a, b = (np.concatenate(ends) for ends in zip(*pairs))
inlet, outlet = index[0][spanning[0]], index[-1][spanning[-1]]
diagonal = np.bincount(np.r_[a, b, inlet, inlet, outlet, outlet], minlength=count).astype(float)
upper = sp.csr_matrix((-np.ones(len(a)), (a, b)), (count, count))
system = (upper + upper.T + sp.diags(diagonal)).tocsr()

matrix = PETSc.Mat().createAIJ(system.shape, csr=(system.indptr, system.indices, system.data))
x, rhs = matrix.createVecs()
rhs.array[outlet] = 2
x.array[:] = (np.nonzero(spanning)[0] + 0.5) / len(pores)
for key, value in (("coarsen_type", "HMIS"), ("interp_type", "ext+i"), ("P_max", 4), ("agg_nl", 1)):
    PETSc.Options()[f"pc_hypre_boomeramg_{key}"] = value
ksp = PETSc.KSP().create()
ksp.setType("cg")
ksp.pc.setType("hypre")
ksp.setOperators(matrix)
ksp.setInitialGuessNonzero(True)
ksp.setNormType(PETSc.KSP.NormType.NATURAL)
ksp.setTolerances(rtol=0, atol=np.sqrt(2e-7 * pores.sum() / len(pores) ** 2))
ksp.setFromOptions()
start = time.perf_counter()
ksp.solve(rhs, x)
seconds = time.perf_counter() - start
u = x.array
dissipation = ((u[a] - u[b]) ** 2).sum() + 2 * (u[inlet] ** 2).sum() + 2 * ((1 - u[outlet]) ** 2).sum()
print(f"tortuosity={pores.sum() / len(pores) ** 2 / dissipation:.6f} iterations={ksp.its} solver_s={seconds:.2f}")
