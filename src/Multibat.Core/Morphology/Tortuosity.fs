namespace Multibat.Core

/// The tortuosity factor: the phase's volume fraction over its relative diffusivity, with fixed values on the outer
/// voxel faces of an axis and closed or periodic sides. The axes share one multigrid hierarchy, and their vectors.
[<Sealed>]
type internal Tortuosity(team: Team, phase: Percolation) =
    let shape, mask = phase.Shape, phase.Mask

    let solver =
        lazy
            let lattice = Lattice shape
            let seams = Periodic.seams lattice (fun _ -> phase.Periodic) (fun a b -> mask[a] && mask[b])
            let stencil = Stencil.connect team (lattice, seams) (mask |> Loops.map team System.Convert.ToByte)
            let multigrid = Multigrid(team, stencil, shape, { From = [||]; To = [||] }, [||])
            stencil, multigrid, Array.init 5 (fun _ -> Pages.zerosBy<float32> team stencil.Lattice.Size)

    /// The iterations of the last solve.
    member val Iterations: int = 0 with get, set

    /// None if no path crosses. The flux is taken from the dissipation, whose error is the square of the field's.
    member this.Along(axis: int) : float option =
        let spanning = phase.Spanning axis
        if not (Array.contains true spanning) then
            None
        else
            let stencil, multigrid, vectors = solver.Value
            let struct (length, stride) = Grid.along shape axis
            let slots, size, seams = stencil.Lattice.Slots, stencil.Lattice.Size, stencil.Irregular.Edges
            let inline linear (position: int) : float = (float position + 0.5) / float length

            // The unknown is the departure from a straight line. Clusters that do not cross are held at zero.
            vectors |> Array.iter (fun vector -> Loops.clear team vector size)
            let ground, rhs, departure = vectors[0], vectors[1], vectors[2]
            Loops.each team shape.Count (fun voxel ->
                if spanning[voxel] then
                    let position = voxel / stride % length
                    let first, last = position = 0, position = length - 1
                    ground[slots[voxel]] <- (if first then 2.0f else 0.0f) + (if last then 2.0f else 0.0f)
                    let up, down = last || mask[voxel + stride], first || mask[voxel - stride]
                    rhs[slots[voxel]] <- ((if up then 1.0f else 0.0f) - (if down then 1.0f else 0.0f)) / float32 length
                elif mask[voxel] then
                    ground[slots[voxel]] <- 1.0f)

            let dissipation () : float =
                Loops.sum team shape.Count (fun voxel ->
                    if spanning[voxel] then
                        let own = float departure[slots[voxel]]
                        let mutable sum = 0.0
                        for other in 0..2 do
                            let struct (count, step) = Grid.along shape other
                            let position = voxel / step % count
                            if position + 1 < count && mask[voxel + step] then
                                let drop =
                                    float departure[slots[voxel + step]] - own
                                    + (if other = axis then 1.0 / float length else 0.0)
                                sum <- sum + drop * drop
                            if other = axis && position = 0 then
                                sum <- sum + 2.0 * (own + linear 0) * (own + linear 0)
                            if other = axis && position = length - 1 then
                                sum <- sum + 2.0 * (linear 0 - own) * (linear 0 - own)
                        sum
                    else
                        0.0)
                + Loops.sum team seams.From.Length (fun edge ->
                    float (departure[seams.From[edge]] - departure[seams.To[edge]]) ** 2.0)

            let straight = dissipation ()
            ground.CopyTo(multigrid.Shift, 0)
            multigrid.Update false
            let operators = Stencil.apply team stencil 1.0f ground, multigrid.Preconditioner()
            this.Iterations <-
                ConjugateGradients.solve team operators rhs (departure, vectors[3], vectors[4]) (fun gained ->
                    2e-7 * max (straight - gained) (1e-4 * straight))
            let factor = float phase.Count / (float length * float length * dissipation ())
            Some(if factor < 1.0 + 1e-9 then 1.0 else factor)
