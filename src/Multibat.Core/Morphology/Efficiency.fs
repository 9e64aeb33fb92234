/// The transport efficiency of cut cells: their effective conductivity through the electrode, over that of what
/// conducts.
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

/// With fixed values on the first and the last face; 0 if no path crosses. The flux is taken from the dissipation,
/// whose error is the square of the field's.
let along (workers: Workers) (network: Network) : float =
    let crosses, pieces, apertures = spanning workers network, network.Pieces.All, network.Apertures
    let grid, voxels, cuts = network.Partition.Grid, network.Partition.Voxels, network.Partition.Cuts[2]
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
        // The unknown is the departure from a straight line.
        let line =
            pieces
            |> Loops.map workers (fun piece ->
                let layer = piece.Cell / (grid.X * grid.Y)
                0.5 * float (cuts[layer] + cuts[layer + 1]) / float voxels.Z)
        let ends =
            [| for openings, value in [ network.Bottom, 0.0; network.Top, 1.0 ] do
                   for opening in openings do
                       if crosses[opening.Piece] then
                           opening.Piece, opening.Area / Network.halfLayer network (value = 1.0), value |]
        for piece, weight, value in ends do
            ground[slots[piece]] <- ground[slots[piece]] + float32 weight
            rhs[slots[piece]] <- rhs[slots[piece]] + float32 (weight * (value - line[piece]))
        for edge in 0 .. apertures.Length - 1 do
            let a, b = edges.From[edge], edges.To[edge]
            let flux = float32 (weights[edge] * (line[b] - line[a]))
            rhs[slots[a]] <- rhs[slots[a]] + flux
            rhs[slots[b]] <- rhs[slots[b]] - flux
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
            (fun gained -> 1e-6 * max (straight - gained) (1e-4 * straight))
        |> ignore
        dissipation () * float voxels.Z / (float voxels.X * float voxels.Y)

/// `ofPores` solves on the first number of cells, or on up to the second to have so many along a particle's radius.
let private fewCells, mostCells, cellsPerRadius = 100_000.0, 600_000.0, 4.0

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

/// That of an electrode's electrolyte on its finest voxels, without its filler. A cell averages over the bends of the
/// pores within it, so the efficiency rises with the cell's side, and nearly in proportion. For a large image it is
/// therefore extrapolated from two coarser grids. `binder` is the binder's porosity and transport efficiency.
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
