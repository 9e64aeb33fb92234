#!/usr/bin/python3
"""A second solver for the equations of docs/theory.md: the oracle and the speed baseline.

    halfcell.py CASE.toml OUT.csv [--direct] [--fields OUT.npz]

Newton's method, GMRES and hypre's BoomerAMG through PETSc (--direct: sparse LU, for small cases).
It takes an image, explicit materials, constant-current and rest steps, and a fixed time step.
At 1.5 million voxels it needs 16 GB and about a minute a step.
Debian packages: python3-scipy python3-tifffile python3-petsc4py-real.
"""

import argparse
import glob
import re
import sys
import time
import tomllib
from pathlib import Path

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import tifffile
from scipy.sparse.csgraph import connected_components

F, R = 96485.33212, 8.314462618
PORE, ACTIVE, PLATED, BINDER, FOIL, COLLECTOR, SEPARATOR = range(7)
COLUMNS = (
    "time_s,current_density_A_m2,voltage_V,mean_active_concentration_mol_m3,"
    "plated_lithium_mol,min_plating_overpotential_V"
)


def function_of_x(value):
    """A number or an expression in x, from a trusted case file, as a vectorised function."""
    code = compile(str(value), "case", "eval")
    names = {"__builtins__": {}, "exp": np.exp, "tanh": np.tanh, "cosh": np.cosh, "sqrt": np.sqrt}
    return lambda x: eval(code, names, {"x": x}) + 0 * x


def laplacian(a, b, weight, size):
    rows, columns = np.r_[a, b, a, b], np.r_[a, b, b, a]
    return sp.csr_matrix((np.r_[weight, weight, -weight, -weight], (rows, columns)), (size, size))


def divergence(a, b, flux, size):
    return np.bincount(a, flux, size) - np.bincount(b, flux, size)


def harmonic(u, v):
    return 2 * u * v / (u + v)


class HalfCell:
    """Unknowns per voxel: c, and p = phi in solids, phi - beta ln(c / c0) in the electrolyte."""

    def __init__(self, case, image):
        cell, materials = case["cell"], case["materials"]
        self.active, self.electrolyte = materials["active"], materials["electrolyte"]
        self.lithium, self.separator = materials["lithium"], materials.get("separator", {})
        self.h = case["electrode"]["voxel_size_um"] * 1e-6
        self.thermal = R * cell["temperature_K"] / F
        self.t_plus = self.electrolyte["transference_number"]
        self.beta = 2 * (1 - self.t_plus) * self.electrolyte["thermodynamic_factor"] * self.thermal
        self.c0 = self.electrolyte["initial_concentration"]
        self.c_max = self.active["max_concentration"]
        self.c_metal = 1 / self.lithium["molar_volume"]
        self.c_vanish = self.c_metal * self.lithium["vanishing_thickness"] / self.h
        self.ocv = function_of_x(self.active["ocv"])
        self.x0 = cell["initial_stoichiometry"]
        self.sigma = {
            ACTIVE: self.active["conductivity"],
            PLATED: self.lithium["conductivity"],
            FOIL: self.lithium["conductivity"],
            BINDER: materials.get("binder", {}).get("conductivity", 0),
            COLLECTOR: materials["collector"]["conductivity"],
        }
        self._stack(cell, image, case["electrode"]["labels"])
        self._find_faces()

    def _stack(self, cell, image, labels):
        electrode = np.full(image.shape, -1)
        for name, phase in (("pore", PORE), ("active", ACTIVE), ("plated", PLATED), ("binder", BINDER)):
            electrode[np.isin(image, labels.get(name, []))] = phase
        assert electrode.min() >= 0, "the image holds a value that has no label"

        def layer(phase, key):
            return np.full((round(cell[key] * 1e-6 / self.h), *image.shape[1:]), phase)

        collector = layer(COLLECTOR, "collector_um")
        separator, foil = layer(SEPARATOR, "separator_um"), layer(FOIL, "foil_um")
        grid = np.concatenate([collector, electrode, separator, foil, collector])
        self.shape, self.phase, self.n = grid.shape, grid.ravel(), grid.size
        self.liquid = np.isin(self.phase, (PORE, SEPARATOR))
        self.is_active, self.is_plated = self.phase == ACTIVE, self.phase == PLATED
        self.has_c = self.liquid | self.is_active | self.is_plated
        in_separator = self.phase == SEPARATOR
        self.porosity = np.where(in_separator, self.separator.get("porosity", 1.0), 1.0)
        self.efficiency = np.where(in_separator, self.separator.get("transport_efficiency", 1.0), 1.0)

    def _find_faces(self):
        index = np.arange(self.n).reshape(self.shape)
        self.inlet, self.ground = index[0].ravel(), index[-1].ravel()
        a = np.concatenate([index[:-1].ravel(), index[:, :-1].ravel(), index[:, :, :-1].ravel()])
        b = np.concatenate([index[1:].ravel(), index[:, 1:].ravel(), index[:, :, 1:].ravel()])
        alike = self.liquid[a] == self.liquid[b]
        diffusing = (self.liquid[a] & self.liquid[b]) | (self.is_active[a] & self.is_active[b])
        self.conduction, self.diffusion = (a[alike], b[alike]), (a[diffusing], b[diffusing])
        s, e = np.where(self.liquid[a], b, a)[~alike], np.where(self.liquid[a], a, b)[~alike]
        reacting = ~np.isin(self.phase[s], (COLLECTOR, BINDER))
        self.s, self.e = s[reacting], e[reacting]
        self.kind = self.phase[self.s]
        links = laplacian(np.r_[a[alike], self.s], np.r_[b[alike], self.e], np.ones(alike.sum() + len(self.s)), self.n)
        _, island = connected_components(links)
        first = np.unique(island, return_index=True)[1]
        self.pinned = first[island[first] != island[self.ground[0]]]

    def initial_state(self):
        c = np.select([self.liquid, self.is_active, self.is_plated], [self.c0, self.x0 * self.c_max, self.c_metal])
        working = ~self.liquid & (np.arange(self.n) < np.argmax(self.phase == FOIL))
        return c, np.where(working, self.ocv(np.float64(self.x0)), 0.0)

    def transmissibilities(self, c):
        conductivity, diffusivity = np.zeros(self.n), np.zeros(self.n)
        for phase, value in self.sigma.items():
            conductivity[self.phase == phase] = value
        scale, liquid = self.efficiency[self.liquid], c[self.liquid]
        conductivity[self.liquid] = scale * function_of_x(self.electrolyte["conductivity"])(liquid)
        diffusivity[self.liquid] = scale * function_of_x(self.electrolyte["diffusivity"])(liquid)
        diffusivity[self.is_active] = function_of_x(self.active["diffusivity"])(c[self.is_active] / self.c_max)
        (a, b), (u, v) = self.conduction, self.diffusion
        return harmonic(conductivity[a], conductivity[b]) / self.h, F * harmonic(diffusivity[u], diffusivity[v]) / self.h

    def presence(self, c):
        ratio = (c / self.c_vanish) ** 4
        return ratio / (1 + ratio)

    def potential_step(self, ce, ps, pe):
        return ps - pe - self.beta * np.log(ce / self.c0)

    def current(self, kind, cs, ce, ps, pe):
        """Current density from solid to electrolyte; analytic in its arguments."""
        step, i = self.potential_step(ce, ps, pe) / (2 * self.thermal), np.zeros_like(cs + ce + ps + pe)
        k = kind == ACTIVE
        eta = step[k] - self.ocv(cs[k] / self.c_max) / (2 * self.thermal)
        vacancies = self.c_max - cs[k] if self.active["kinetics"] == "newman" else 1
        i[k] = 2 * self.active["rate_constant"] * np.sqrt(cs[k] * ce[k] * vacancies) * np.sinh(eta)
        k = kind == FOIL
        i[k] = 2 * self.lithium["foil_exchange_current"] * np.sinh(step[k])
        k = kind == PLATED
        rate = self.lithium["plating_rate_constant"] * np.sqrt(ce[k])
        i[k] = rate * (self.presence(cs[k]) * np.exp(step[k]) - np.exp(-step[k]))
        return i

    def settle_plated(self, c, p, c_old, dt):
        """Solve each plated voxel's own monotone balance by bisection, all else held."""
        s, e = self.s[self.kind == PLATED], self.e[self.kind == PLATED]
        voxels, owner = np.unique(s, return_inverse=True)
        step = self.potential_step(c[e], p[s], p[e]) / (2 * self.thermal)
        rate = self.lithium["plating_rate_constant"] * np.sqrt(c[e]) * dt / (F * self.h)
        loss = np.bincount(owner, rate * np.exp(step))
        supply = c_old[voxels] + np.bincount(owner, rate * np.exp(-step))
        low, high = np.zeros(len(voxels)), supply
        for _ in range(70):
            middle = (low + high) / 2
            above = middle + loss * self.presence(middle) > supply
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        c[voxels] = (low + high) / 2

    def linearise(self, c, p, c_old, dt, applied):
        """Residual in A/m2 and its Jacobian, less the derivatives of the transport coefficients."""
        n, s, e = self.n, self.s, self.e
        conduction, diffusion = self.transmissibilities(c)
        (a, b), (u, v) = self.conduction, self.diffusion
        storage = F * self.h * self.porosity / dt
        ground = np.zeros(n)
        ground[self.pinned] = 1 / self.h
        ground[self.ground] = 2 * self.sigma[COLLECTOR] / self.h
        mass = storage * (c - c_old) + divergence(u, v, diffusion * (c[u] - c[v]), n)
        charge = divergence(a, b, conduction * (p[a] - p[b]), n) + ground * p
        charge[self.inlet] -= applied

        where, faces = (s, e, n + s, n + e), np.arange(len(s))
        shares = (1.0, self.t_plus - 1, 1.0, -1.0)
        spread = sp.csr_matrix((np.repeat(shares, len(s)), (np.concatenate(where), np.tile(faces, 4))), (2 * n, len(s)))
        values = [c[s], c[e], p[s], p[e]]
        slopes = [
            self.current(self.kind, *(x + 1e-30j * (j == k) for j, x in enumerate(values))).imag * 1e30 for k in range(4)
        ]
        gather = sp.csr_matrix((np.concatenate(slopes), (np.tile(faces, 4), np.concatenate(where))), (len(s), 2 * n))
        bulk = sp.block_diag(
            [laplacian(u, v, diffusion, n) + sp.diags(storage), laplacian(a, b, conduction, n) + sp.diags(ground)]
        )
        keep = np.r_[self.has_c, np.ones(n, bool)]
        residual = np.r_[mass, charge] + spread @ self.current(self.kind, *values)
        return residual[keep], (bulk + spread @ gather).tocsr()[keep][:, keep]

    def step(self, c_old, p_old, dt, applied, solve, tolerance):
        c, p, m = c_old.copy(), p_old.copy(), self.has_c.sum()
        diffusing = self.liquid | self.is_active
        for _ in range(200):
            self.settle_plated(c, p, c_old, dt)
            residual, jacobian = self.linearise(c, p, c_old, dt, applied)
            update = solve(jacobian, -residual, m)
            dc, dp = np.zeros(self.n), update[m:]
            dc[self.has_c] = update[:m]
            swing = np.abs(dp[self.s] - dp[self.e]).max() / self.thermal
            room = c.copy()
            if self.active["kinetics"] == "newman":
                room = np.where(self.is_active & (dc > 0), self.c_max - c, c)
            drain = np.abs(dc[diffusing] / room[diffusing]).max()
            damping = 1 / max(1, swing / 2, drain / 0.5)
            c[diffusing] += damping * dc[diffusing]
            p += damping * dp
            if max(swing, drain) < tolerance:
                self.settle_plated(c, p, c_old, dt)
                return c, p
        raise RuntimeError("Newton's method did not converge")

    def outputs(self, c, p):
        s, e = self.s[self.kind != FOIL], self.e[self.kind != FOIL]
        plated = c[self.is_plated].sum() * self.h**3
        return p[self.inlet].mean(), c[self.is_active].mean(), plated, self.potential_step(c[e], p[s], p[e]).min()


def solve_direct(jacobian, rhs, _):
    return spla.splu(jacobian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve(rhs)


class Multigrid:
    """GMRES, block Gauss-Seidel over potentials then concentrations, BoomerAMG on each block."""

    REBUILD_AFTER = 12  # iterations; until then the multigrid hierarchy is reused

    def __init__(self, tolerance=1e-3):
        sys.path += glob.glob("/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages")
        from petsc4py import PETSc

        self.petsc, self.tolerance, self.ksp = PETSc, tolerance, None
        self.seconds, self.solves, self.iterations = 0.0, 0, 0
        options = PETSc.Options()
        for block in "pc":
            options[f"fieldsplit_{block}_ksp_type"] = "preonly"
            options[f"fieldsplit_{block}_pc_type"] = "hypre"
            for key, value in (("coarsen_type", "HMIS"), ("interp_type", "ext+i"), ("P_max", 4), ("agg_nl", 1)):
                options[f"fieldsplit_{block}_pc_hypre_boomeramg_{key}"] = value

    def __call__(self, jacobian, rhs, m):
        petsc = self.petsc
        jacobian.sort_indices()
        matrix = petsc.Mat().createAIJ(jacobian.shape, csr=(jacobian.indptr, jacobian.indices, jacobian.data))
        x, b = matrix.createVecs()
        b.array[:] = rhs
        start = time.perf_counter()
        if self.ksp is None or self.ksp.its > self.REBUILD_AFTER:
            self._rebuild(m, len(rhs))
        self.ksp.setOperators(matrix)
        self.ksp.solve(b, x)
        assert self.ksp.reason > 0, f"GMRES failed with reason {self.ksp.reason}"
        self.seconds += time.perf_counter() - start
        self.solves, self.iterations = self.solves + 1, self.iterations + self.ksp.its
        solution = x.array.copy()
        # petsc4py 3.18 does not free what Python merely drops, and that fills the memory within a few steps.
        for spent in (x, b, matrix):
            spent.destroy()
        return solution

    def _rebuild(self, m, size):
        petsc = self.petsc
        if self.ksp is not None:
            self.ksp.destroy()
        self.ksp = petsc.KSP().create()
        self.ksp.setTolerances(rtol=self.tolerance, max_it=500)
        pc = self.ksp.pc
        pc.setType("fieldsplit")
        pc.setFieldSplitIS(("p", petsc.IS().createStride(size - m, m, 1)), ("c", petsc.IS().createStride(m, 0, 1)))
        self.ksp.setFromOptions()
        pc.setReusePreconditioner(True)
        pc.destroy()


def parse_step(text):
    """(current density, duration); delithiation is positive."""
    if match := re.fullmatch(r"Rest for (\S+) s", text):
        return 0.0, float(match[1])
    verb, current, duration = re.fullmatch(r"(Delithiate|Lithiate) at (\S+) A/m2 for (\S+) s", text).groups()
    return float(current) * (1 if verb == "Delithiate" else -1), float(duration)


def load(path):
    case = tomllib.loads(Path(path).read_text())
    image = tifffile.imread(Path(path).parent / case["electrode"]["image"])
    crop = tuple(slice(*case["electrode"].get("crop", {}).get(axis, [None])) for axis in "zyx")
    return case, HalfCell(case, image[crop])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case")
    parser.add_argument("out")
    parser.add_argument("--direct", action="store_true")
    parser.add_argument("--fields", help="write the last c and phi, as [z, y, x] arrays")
    arguments = parser.parse_args()
    start = time.perf_counter()
    case, cell = load(arguments.case)
    solve, tolerance = (solve_direct, 1e-6) if arguments.direct else (Multigrid(), 1e-3)
    dt, now, rows = case["solver"]["time_step_s"], 0.0, []
    c, p = cell.initial_state()
    for applied, duration in map(parse_step, case["protocol"]["steps"]):
        for _ in range(round(duration / dt)):
            c, p = cell.step(c, p, dt, applied, solve, tolerance)
            now += dt
            rows.append((now, applied, *cell.outputs(c, p)))
    np.savetxt(arguments.out, rows, "%.10g", ",", header=COLUMNS, comments="")
    if arguments.fields:
        p[cell.liquid] += cell.beta * np.log(c[cell.liquid] / cell.c0)
        np.savez_compressed(arguments.fields, c=c.reshape(cell.shape), phi=p.reshape(cell.shape))
    if not arguments.direct:
        print(f"solves={solve.solves} iterations={solve.iterations} linear_solver_s={solve.seconds:.2f}")
    print(f"voxels={cell.n} steps={len(rows)} wall_s={time.perf_counter() - start:.2f}")


if __name__ == "__main__":
    main()
