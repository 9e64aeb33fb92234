/// The transport efficiency of cut cells: their effective conductivity through the electrode, over the bulk
/// conductivity of the conducting phase.
module internal Multibat.Core.Efficiency

/// By piece: whether it is connected to both faces.
let private spanning (workers: Workers) (network: Network) : bool[] =
    let sets = DisjointSets network.Pieces.All.Length
    for aperture in network.Apertures do
        sets.Join(aperture.From, aperture.To)
    let roots = sets.Roots workers
    let reaches = Pages.zeros<byte> roots.Length
    for openings, mark in [ network.Bottom, 1uy; network.Top, 2uy ] do
        for opening in openings do
            reaches[roots[opening.Piece]] <- reaches[roots[opening.Piece]] ||| mark
    roots |> Array.map (fun root -> reaches[root] = 3uy)

/// Conjugate gradients stop when the estimated error of the dissipation is this fraction of the dissipation.
let private tolerance = 1e-6

/// In that test, the dissipation counts as at least this fraction of the linear profile's.
let private leastDissipation = 1e-4

/// By piece: the value at its cell's centre of the linear profile from 0 on the first face to 1 on the last.
let private linearProfile (workers: Workers) (network: Network) : float[] =
    let grid, voxels, cuts = network.Partition.Grid, network.Partition.Voxels, network.Partition.Cuts[2]
    network.Pieces.All
    |> Loops.map workers (fun piece ->
        let layer = piece.Cell / (grid.X * grid.Y)
        0.5 * float (cuts[layer] + cuts[layer + 1]) / float voxels.Z)

/// The Dirichlet conditions of the pieces that cross: each as its piece, its conductance to the face, and the value
/// there.
let private dirichletConductances (network: Network) (crosses: bool[]) : (int * float * float)[] =
    [| for openings, value in [ network.Bottom, 0.0; network.Top, 1.0 ] do
           for opening in openings do
               if crosses[opening.Piece] then
                   opening.Piece, opening.Area / Network.halfLayer network (value = 1.0), value |]

/// Adds the diagonal and the right-hand side of the system for the departure from the linear profile.
let private assemble
    (edges: Edges, weights: float[], ends: (int * float * float)[])
    (line: float[], slots: int[])
    (ground: float32[], rhs: float32[])
    : unit =
    for piece, weight, value in ends do
        ground[slots[piece]] <- ground[slots[piece]] + float32 weight
        rhs[slots[piece]] <- rhs[slots[piece]] + float32 (weight * (value - line[piece]))
    for edge in 0 .. weights.Length - 1 do
        let a, b = edges.From[edge], edges.To[edge]
        let flux = float32 (weights[edge] * (line[b] - line[a]))
        rhs[slots[a]] <- rhs[slots[a]] + flux
        rhs[slots[b]] <- rhs[slots[b]] - flux

/// The efficiency along z, with fixed values on the first and the last face; 0 if no path crosses. The flux is taken
/// from the dissipation, whose error is the square of the field's.
let along (workers: Workers) (network: Network) : float =
    let crosses, pieces, apertures = spanning workers network, network.Pieces.All, network.Apertures
    let grid, voxels = network.Partition.Grid, network.Partition.Voxels
    if not (Array.contains true crosses) then
        0.0
    else
        let edges = Network.edges apertures
        let laid =
            Embedding(grid, pieces |> Array.map _.Cell, Array.zeroCreate pieces.Length, pieces |> Array.map _.Volume)
        let weights =
            apertures
            |> Loops.map workers (fun aperture ->
                if crosses[aperture.From] then Network.conductance network aperture else 0.0)
        let stencil = laid.Stencil(workers, edges, weights)
        let slots, vectors =
            laid.Nodes |> Array.map (Array.get laid.Lattice.Slots),
            Array.init 5 (fun _ -> Pages.zerosBy<float32> workers laid.Lattice.Size)
        let ground, rhs, departure = vectors[0], vectors[1], vectors[2]
        let line, ends = linearProfile workers network, dirichletConductances network crosses
        assemble (edges, weights, ends) (line, slots) (ground, rhs)
        let inline field (piece: int) : float =
            line[piece] + float departure[slots[piece]]
        let dissipation () : float =
            Loops.sum workers apertures.Length (fun edge ->
                let drop = field edges.From[edge] - field edges.To[edge]
                weights[edge] * drop * drop)
            + (ends |> Array.sumBy (fun (piece, weight, value) -> weight * (value - field piece) ** 2.0))
        let straight, multigrid = dissipation (), Multigrid(workers, stencil, grid, Pairs.None, [||])
        ground.CopyTo(multigrid.Shift, 0)
        multigrid.Update false
        ConjugateGradients.solve
            workers
            (Stencil.apply workers stencil 1.0f ground, multigrid.Preconditioner())
            rhs
            (departure, vectors[3], vectors[4])
            (fun gained -> tolerance * max (straight - gained) (leastDissipation * straight))
        |> ignore
        dissipation () * float voxels.Z / (float voxels.X * float voxels.Y)

/// `ofPores` coarsens a large image to about this many cells, if those resolve its particles.
let private fewCells = 100_000.0

/// It solves on at most about this many cells. An image with no more voxels is not coarsened.
let private mostCells = 600_000.0

/// Between those two counts, it chooses the grid with this many cells along a particle's radius.
let private cellsPerRadius = 4.0

/// A periodic image, shifted so that its most solid planes come first. It is the same for every shifted copy.
let private anchored (image: Electrode) : Electrode =
    let shape, phases = image.Shape, image.Voxels
    let alongX, alongY = Array.zeroCreate<int> shape.X, Array.zeroCreate<int> shape.Y
    for row in 0 .. shape.Y * shape.Z - 1 do
        let mutable total = 0
        for x in 0 .. alongX.Length - 1 do
            let phase = int (Simd.at phases (row * alongX.Length + x))
            alongX[x] <- alongX[x] + phase
            total <- total + phase
        alongY[row % shape.Y] <- alongY[row % shape.Y] + total
    let fullest (counts: int[]) : int =
        Array.init counts.Length id |> Array.maxBy (fun k -> counts[k], counts[(k + 1) % counts.Length])
    let x, y, shifted = fullest alongX, fullest alongY, Pages.zeros<Phase> phases.Length
    for row in 0 .. shape.Y * shape.Z - 1 do
        let source, target = shape.Index(0, (row + y) % shape.Y, row / shape.Y), row * shape.X
        System.Array.Copy(phases, source + x, shifted, target, shape.X - x)
        System.Array.Copy(phases, source, shifted, target + shape.X - x, x)
    image.Holding(shape, shifted, Composition.Plain)

let private known = Memo<(float * float) * bool, float>()

/// The transport efficiency of an electrode's electrolyte on its finest voxels, without its unresolved binder. A cell
/// loses the subgrid tortuosity of the pores within it, so the efficiency rises with the cell's side, nearly linearly.
/// For a large image it is therefore extrapolated from two coarser grids (Richardson extrapolation of its logarithm).
/// `binder` is the resolved binder's porosity and transport efficiency.
let ofPores (workers: Workers) (electrode: Electrode) (binder: float * float) : float =
    let image = electrode.Geometry
    let measure () : float =
        let sideFor (cells: float) : float =
            ceil (System.Math.Cbrt(float image.Shape.Count / cells))
        let side =
            if sideFor mostCells = 1.0 then
                1.0
            else
                max
                    (sideFor mostCells)
                    (min (sideFor fewCells) (floor (Lines.particleRadius image / image.VoxelSize / cellsPerRadius)))
        let placed = if image.Periodic && side > 1.0 then anchored image else image
        let on (cells: float) : float =
            along workers (Network.ofLiquid workers (Partition.Of(image.Shape, cells)) placed binder)
        let fine = on side
        if side = 1.0 || fine = 0.0 then
            fine
        else
            fine * (fine / on (2.0 * side)) ** ((side - 1.0) / side)
    known.Get(image.Voxels, (binder, image.Periodic), measure)
