/// The tortuosity factor: the phase's volume fraction over its relative diffusivity, with fixed values on the outer
/// voxel faces of an axis and closed or periodic sides.
module internal Multibat.Core.Tortuosity

/// Conjugate gradients stop when the estimated error of the dissipation is this fraction of the dissipation.
let private tolerance = 2e-7

/// In that test, the dissipation counts as at least this fraction of the linear profile's.
let private leastDissipation = 1e-4

/// A tortuosity factor that exceeds 1 by less than this is reported as exactly 1.
let private roundOff = 1e-9

/// The dissipation Σ w (Δu)² in the clusters that cross, where u is the linear profile from 0 to 1 plus `departure`.
let private dissipation
    (workers: Workers)
    (phase: Percolation, matrix: PhaseLaplacian)
    (axis: int)
    (departure: float32[])
    : float =
    let shape, lattice = phase.Shape, matrix.Lattice
    let struct (length, _) = Grid.along shape axis
    let rises = Array.init 3 (fun other -> if other = axis then 1.0 / float length else 0.0)
    let inSlice (z: int) : float =
        let sum = [| 0.0 |]
        Grid.forSlice shape z (fun voxel x y ->
            if phase.Spans(voxel, axis) then
                let own, position = float departure[lattice.SlotAt(x, y, z)], Grid.onAxis axis x y z
                let inline across (exists: bool) (stride: int) (slot: int) (rise: float) : float =
                    let drop =
                        if exists && phase.Holds(voxel + stride) then
                            float departure[slot] - own + rise
                        else
                            0.0
                    drop * drop
                let inline outer (lies: bool) (drop: float) : float = if lies then 2.0 * drop * drop else 0.0
                sum[0] <-
                    sum[0]
                    + (across (x + 1 < shape.X) 1 (lattice.SlotAt(x + 1, y, z)) rises[0]
                       + across (y + 1 < shape.Y) shape.X (lattice.SlotAt(x, y + 1, z)) rises[1]
                       + across (z + 1 < shape.Z) (shape.X * shape.Y) (lattice.SlotAt(x, y, z + 1)) rises[2]
                       + outer (position = 0) (0.5 * rises[axis] + own)
                       + outer (position = length - 1) (0.5 * rises[axis] - own)))
        sum[0]
    Array.sum (workers.Map(shape.Z, inSlice))
    + (matrix.Seams
       |> Array.sumBy (fun (struct (a, b)) -> 0.5 * float (departure[a] - departure[b]) ** 2.0))

/// The tortuosity factor along an axis. The flux is taken from the dissipation, whose error is the square of the
/// field's.
let private solve
    (workers: Workers)
    (phase: Percolation, matrix: PhaseLaplacian)
    (vectors: float32[][])
    (axis: int)
    : float =
    let shape, lattice, rhs, departure = phase.Shape, matrix.Lattice, vectors[0], vectors[1]
    let struct (length, stride) = Grid.along shape axis
    vectors |> Array.iter (fun vector -> Loops.clear workers vector vector.Length)
    // The unknown is the departure from a straight line. Clusters that do not cross stay at zero.
    let sources (z: int) : int[] =
        let grounded = ResizeArray<int>()
        Grid.forSlice shape z (fun voxel x y ->
            if phase.Spans(voxel, axis) then
                let slot, position = lattice.SlotAt(x, y, z), Grid.onAxis axis x y z
                if position = 0 then
                    grounded.Add slot
                if position = length - 1 then
                    grounded.Add slot
                let up, down =
                    position = length - 1 || phase.Holds(voxel + stride), position = 0 || phase.Holds(voxel - stride)
                rhs[slot] <- ((if up then 1.0f else 0.0f) - (if down then 1.0f else 0.0f)) / float32 length)
        grounded.ToArray()
    matrix.Hold(Array.concat (workers.Map(shape.Z, sources)))
    let straight = dissipation workers (phase, matrix) axis departure
    ConjugateGradients.solve workers (matrix.Apply, matrix.Cycle) rhs (departure, vectors[2], vectors[3]) (fun gained ->
        tolerance * max (straight - gained) (leastDissipation * straight))
    |> ignore
    let factor =
        float phase.Count
        / (float length * float length * dissipation workers (phase, matrix) axis departure)
    if factor < 1.0 + roundOff then 1.0 else factor

/// Along some axes, which share one multigrid. None where no path crosses.
let along (workers: Workers) (phase: Percolation) (axes: int[]) : float option[] =
    let solver =
        lazy
            (Pages.release phase.Shape
             let matrix = PhaseLaplacian(workers, phase)
             Pages.release phase.Shape
             solve workers (phase, matrix) (Array.init 4 (fun _ -> Pages.zerosBy<float32> workers matrix.Lattice.Size)))
    axes |> Array.map (fun axis -> if phase.Spanning axis = 0 then None else Some(solver.Value axis))

/// Along z.
let through (workers: Workers) (phase: Percolation) : float option = (along workers phase [| 2 |])[0]
