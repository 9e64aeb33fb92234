namespace Multibat.Core

/// Edges as they are collected, each with its area over its length.
[<Sealed>]
type internal EdgeList() =
    let from, onto, axes, weights = ResizeArray<int>(), ResizeArray<int>(), ResizeArray<byte>(), ResizeArray<float>()

    member _.Add(a: int, b: int, axis: int, conductance: float) : unit =
        from.Add a
        onto.Add b
        axes.Add(byte axis)
        weights.Add conductance

    /// The edges that conduct at all, and whose two nodes pass a test, with their conductances.
    member _.Where(workers: Workers, joins: int -> int -> bool) : Edges * float[] =
        let kept =
            Loops.where workers from.Count (fun k -> weights[k] > 0.0 && from[k] <> onto[k] && joins from[k] onto[k])
        let inline pick (values: ResizeArray<'T>) : 'T[] =
            kept |> Loops.map workers (fun k -> values[k])
        { From = pick from; To = pick onto; Axes = pick axes }, pick weights

/// Collects the nodes, edges and sites of a mesh of cut cells. `widths` are those of the cells in x and in y.
[<Sealed>]
type internal MeshBuilder(grid: Shape, widths: float[][], periodic: bool) =
    let plane = grid.X * grid.Y
    let columns = Array.init plane (fun column -> widths[0][column % grid.X] * widths[1][column / grid.X])
    let cells, media, voxels = ResizeArray<int>(), ResizeArray<Medium>(), ResizeArray<int>()
    let volumes, ranks, pieces = ResizeArray<float>(), ResizeArray<float>(), ResizeArray<int>()
    let conduction, diffusion, faces = EdgeList(), EdgeList(), ResizeArray<SitePlace>()

    member _.Columns: float[] = columns
    member _.Count: int = cells.Count
    member _.Diffusion: EdgeList = diffusion
    member _.Faces: ResizeArray<SitePlace> = faces

    /// Adds a node. Among a cell's solids, and among its liquids, the node of the highest rank goes on the lattice. The
    /// others are off-lattice nodes.
    member _.Node(cell: int, medium: Medium, volume: float, rank: float, voxel: int) : unit =
        pieces.Add cells.Count
        cells.Add cell
        media.Add medium
        volumes.Add volume
        ranks.Add rank
        voxels.Add voxel

    /// An inner shell of a piece of active material. It holds lithium, and has the potential of that piece's node.
    member this.Shell(piece: int, volume: float) : unit =
        this.Node(cells[piece], media[piece], volume, 0.0, voxels[piece])
        pieces[pieces.Count - 1] <- piece

    /// An edge that conducts, and in a liquid also diffuses.
    member _.Join(a: int, b: int, axis: int, conductance: float) : unit =
        conduction.Add(a, b, axis, conductance)
        if Chemistry.isLiquid media[a] then
            diffusion.Add(a, b, axis, conductance)

    /// Adds a homogeneous layer, and returns its first node.
    member this.Layer(layer: int, medium: Medium, thickness: float, voxelOf: int -> int) : int =
        let first = cells.Count
        for column in 0 .. plane - 1 do
            this.Node(layer * plane + column, medium, columns[column] * thickness, 1.0, voxelOf column)
        let inline width (axis: int) (column: int) : float =
            widths[axis][if axis = 0 then column % grid.X else column / grid.X]
        let inline join (a: int) (b: int) (axis: int) : unit =
            this.Join(first + a, first + b, axis, 2.0 * width (1 - axis) a * thickness / (width axis a + width axis b))
        Grid.forFacesOfSlice { grid with Z = 1 } 0 join
        if periodic then
            Periodic.forSeamsOfSlice grid 0 join
        first

    /// Joins two homogeneous layers, given by their first nodes, column by column.
    member this.Stack(lower: int, upper: int, distance: float) : unit =
        for column in 0 .. plane - 1 do
            this.Join(lower + column, upper + column, 2, columns[column] / distance)

    /// Numbers the nodes, and gives them their slots. `nodesAt` gives the nodes of each voxel as they are numbered
    /// here.
    member _.Build
        (workers: Workers, terminalDepth: float, middle: int, slices: int[], nodesAt: unit -> int[][])
        : Meshed =
        let cells, media, pieces, faces = cells.ToArray(), media.ToArray(), pieces.ToArray(), faces.ToArray()
        // One sheet serves where no cell is cut.
        let whole = cells.Length = grid.Count && System.Collections.Generic.HashSet(cells).Count = cells.Length
        let sheets = media |> Array.map (fun medium -> if Chemistry.isLiquid medium && not whole then 1uy else 0uy)
        let laid = Embedding(grid, cells, sheets, ranks.ToArray())
        let nodes, count = laid.Nodes, laid.Lattice.Shape.Count
        let conducting = conduction.Where(workers, (fun a b -> Mesh.carrier media[a] = Mesh.carrier media[b]))
        // No lithium diffuses from one material into another.
        let diffusing = diffusion.Where(workers, (fun a b -> media[a] = media[b] || Chemistry.isLiquid media[a]))
        let order = SlotOrder(workers, grid, (cells, media, pieces), (fst conducting, fst diffusing), faces)
        let (conductionGraph, conductionLengths), (diffusionGraph, diffusionLengths) =
            workers.Both(
                (fun () -> order.Graph(order.Potentials, conducting)),
                (fun () -> order.Graph(order.Count, diffusing))
            )
        let inline spread (length: int, empty: 'T) (places: int[]) (value: int -> 'T) : 'T[] =
            let values = Pages.filled length empty
            for k in 0 .. places.Length - 1 do
                values[places[k]] <- value k
            values
        let sets, slots = DisjointSets count, order.Slots
        Array.iter2 (fun a b -> sets.Join(nodes[a], nodes[b])) (fst conducting).From (fst conducting).To
        pieces |> Array.iteri (fun own piece -> sets.Join(nodes[own], nodes[piece]))
        { Mesh =
            { Grid = grid
              Slots =
                { Count = order.Count
                  Potentials = order.Potentials
                  Liquids = order.Liquids
                  OfNode = spread (count, order.Spare) nodes (Array.get slots)
                  NodeAt = spread (order.Count, -1) slots (Array.get nodes) |> Array.get
                  PotentialOf = spread (order.Count, order.Spare) slots (fun k -> slots[pieces[k]]) |> Array.get
                  Stored = laid.Lattice }
              LiquidSheet = (laid.Sheets - 1) * grid.Count
              OffLatticeCells = laid.OffLatticeCells
              Media = spread (count, Medium.Nothing) nodes (Array.get media)
              Conduction = Sparse conductionGraph
              Diffusion = Sparse diffusionGraph
              Metrics =
                { Volumes = spread (order.Count, 0.0f) slots (fun k -> float32 volumes[k])
                  ConductionLengths = conductionLengths
                  DiffusionLengths = diffusionLengths }
              Columns = columns
              TerminalDepth = terminalDepth
              Middle = middle
              Slices = slices
              Voxels = spread (count, 0) nodes (fun k -> voxels[k])
              NodesAt = nodesAt >> Array.map (Array.map (fun node -> if node < 0 then node else nodes[node])) }
          Clusters = sets.Roots workers
          Faces =
            faces
            |> Array.map (fun face -> { face with Solid = nodes[face.Solid]; Liquid = nodes[face.Liquid] }) }
