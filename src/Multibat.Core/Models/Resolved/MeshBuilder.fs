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

    member _.On(team: Team, laid: Embedding) : Stencil =
        laid.Stencil(team, { From = from.ToArray(); To = onto.ToArray(); Axes = axes.ToArray() }, weights.ToArray())

/// Collects the nodes, edges and sites of a mesh of cut cells. `widths` are those of the cells in x and in y.
[<Sealed>]
type internal MeshBuilder(grid: Shape, widths: float[][], periodic: bool) =
    let plane = grid.X * grid.Y
    let columns = Array.init plane (fun column -> widths[0][column % grid.X] * widths[1][column / grid.X])
    let cells, media, voxels = ResizeArray<int>(), ResizeArray<Medium>(), ResizeArray<int>()
    let volumes, ranks = ResizeArray<float>(), ResizeArray<float>()
    let conduction, diffusion, faces = EdgeList(), EdgeList(), ResizeArray<SitePlace>()

    member _.Columns: float[] = columns
    member _.Count: int = cells.Count
    member _.Conduction: EdgeList = conduction
    member _.Diffusion: EdgeList = diffusion
    member _.Faces: ResizeArray<SitePlace> = faces

    /// Of a cell's solids, and of its liquids, the one of the highest rank takes its place on the lattice.
    member _.Node(cell: int, medium: Medium, volume: float, rank: float, voxel: int) : unit =
        cells.Add cell
        media.Add medium
        volumes.Add volume
        ranks.Add rank
        voxels.Add voxel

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

    /// Joins two such layers, whose nodes lie a distance apart.
    member this.Stack(lower: int, upper: int, distance: float) : unit =
        for column in 0 .. plane - 1 do
            this.Join(lower + column, upper + column, 2, columns[column] / distance)

    /// Lays it all on a lattice. `nodesAt` gives the nodes of each voxel as they are numbered here.
    member _.Build(team: Team, terminalDepth: float, middle: int, slices: int[], nodesAt: unit -> int[][]) : Meshed =
        // One sheet serves where no cell is cut.
        let whole = cells.Count = grid.Count && System.Collections.Generic.HashSet(cells).Count = cells.Count
        let sheets =
            Array.init media.Count (fun node -> if Chemistry.isLiquid media[node] && not whole then 1uy else 0uy)
        let laid = Embedding(grid, cells.ToArray(), sheets, ranks.ToArray())
        let lattice, nodes = laid.Lattice, laid.Nodes
        let inline spread (length: int) (place: int -> int) (value: int -> 'T) : 'T[] =
            let values = Pages.zeros<'T> length
            for k in 0 .. nodes.Length - 1 do
                values[place nodes[k]] <- value k
            values
        let conducting, diffusing =
            team.Both((fun () -> conduction.On(team, laid)), (fun () -> diffusion.On(team, laid)))
        let paths (stencil: Stencil) : Paths =
            { Irregular = stencil.Irregular; Lengths = Mesh.lengthsOf team stencil }
        let sets = DisjointSets lattice.Slots.Length
        Stencil.forEdges conducting (fun a b -> sets.Join(lattice.VoxelOf a, lattice.VoxelOf b))
        { Mesh =
            { Grid = grid
              Lattice = lattice
              LiquidSheet = (laid.Sheets - 1) * grid.Count
              Media = spread lattice.Slots.Length id (fun k -> media[k])
              Volumes = spread lattice.Size (fun node -> lattice.Slots[node]) (fun k -> float32 volumes[k])
              Conduction = paths conducting
              Diffusion = paths diffusing
              Columns = columns
              TerminalDepth = terminalDepth
              Middle = middle
              Slices = slices
              Voxels = spread lattice.Slots.Length id (fun k -> voxels[k])
              NodesAt = nodesAt >> Array.map (Array.map (fun node -> if node < 0 then node else nodes[node])) }
          Clusters = sets.Roots team
          Faces =
            faces.ToArray()
            |> Array.map (fun face -> { face with Solid = nodes[face.Solid]; Liquid = nodes[face.Liquid] }) }
