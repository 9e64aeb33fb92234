namespace Multibat.Core

/// Where a mesh's nodes lie in the arrays of the solver. A slot is an index into those arrays, and a node's
/// concentration and potential have the same one. Slots that hold no node have no medium, and each array ends in one
/// SIMD vector of such padding.
type internal Slots =
    {
        /// The length of an array of concentrations.
        Count: int
        /// The length of an array of potentials. The slots beyond it are the inner shells of cut cells, which have
        /// none.
        Potentials: int
        /// The electrolyte lies before this slot.
        Liquids: int
        OfNode: int[]
        NodeAt: int -> int
        /// The slot that holds a slot's potential: its own, or for an inner shell that of its piece.
        PotentialOf: int -> int
        /// Checkpoints hold the nodes in the order of this lattice, whatever their slots are.
        Stored: Lattice
    }

/// The edges along which a field is transported.
type internal Connections =
    /// Between neighbouring voxels, and across periodic sides.
    | OnLattice of Lattice * seams: OffStencilEdges
    | Sparse of SparseGraph

/// The sizes of a mesh's nodes and edges, in the electrode's voxels. An array is empty if each of its values is 1.
type internal Metrics =
    {
        /// By slot: the volume that the medium fills.
        Volumes: float32[]
        /// Each edge's length over its area, in the places of its field's weights, and 0 where there is no edge.
        ConductionLengths: float32[]
        DiffusionLengths: float32[]
    }

/// A cell as nodes with their connections, from either scheme. Lengths, areas and volumes are in the electrode's
/// voxels. A sheet is a copy of the grid with at most one node in each cell: there is either one for all nodes, or one
/// for solids and one for liquids. Nodes are numbered sheet by sheet. Then come the off-lattice nodes, which share a
/// cell and a sheet with another node. Reduced models store these numbers.
type internal Mesh =
    {
        Grid: Shape
        Slots: Slots
        /// A cell's solid is node `cell`, and its liquid node `cell + LiquidSheet`.
        LiquidSheet: int
        /// The cell of each off-lattice node.
        OffLatticeCells: int[]
        /// By node.
        Media: Medium[]
        Conduction: Connections
        Diffusion: Connections
        Metrics: Metrics
        /// The area of each column of cells.
        Columns: float[]
        /// The distance from a collector's outer nodes to its terminal.
        TerminalDepth: float
        /// The first layer that is not on the working electrode's side of the separator.
        Middle: int
        /// The first slice of voxels in each layer of cells, and the end of the last.
        Slices: int[]
        /// By node: a voxel of the whole cell that lies in it. Empty if the cells are the voxels.
        Voxels: int[]
        /// By voxel of the whole cell: its solid node, and then by voxel its liquid node; -1 where it has none.
        NodesAt: unit -> int[][]
    }

    member this.Plane: int = this.Grid.X * this.Grid.Y

    member this.CellOf(node: int) : int =
        let k = node - (this.Media.Length - this.OffLatticeCells.Length)
        if k >= 0 then this.OffLatticeCells[k] else node % this.Grid.Count

    member this.VoxelOf(node: int) : int =
        if this.Voxels.Length > 0 then this.Voxels[node] else node % this.Grid.Count

    member this.VolumeOf(slot: int) : float =
        if this.Metrics.Volumes.Length > 0 then
            float this.Metrics.Volumes[slot]
        else
            1.0

module internal Mesh =
    /// What carries the charge in a medium: 0 for nothing, 1 for electrons and 2 for ions. Charge passes without a
    /// reaction between neighbouring nodes with the same carrier. The last layer of the solid sheet and the first of
    /// the liquid sheet are never joined in this way, as the latter is empty.
    let inline carrier (medium: Medium) : byte =
        if medium = Medium.Nothing then 0uy
        elif Chemistry.isLiquid medium then 2uy
        else 1uy

    /// The solid medium of a phase, on the working electrode's side or on the other.
    let inline solidOf (phase: Phase) (working: bool) : Medium =
        match phase with
        | Phase.Active -> if working then Medium.Working else Medium.Counter
        | Phase.Binder -> if working then Medium.Binder else Medium.CounterBinder
        | Phase.Collector -> Medium.Collector
        | _ -> Medium.Metal

    /// The solid medium of a phase in a cell, with its index in the list of materials. `kind` selects a material of a
    /// blend.
    let solidIn (cell: Cell) (side: int) (phase: Phase) (kind: int) : struct (Medium * byte) =
        if kind = 0 then
            solidOf phase (side = 0), byte side
        else
            let material = Actives.indexOf cell side kind
            Chemistry.mediumOf (if cell.Counter.IsSome then 2 else 1) material, byte material

    /// The phases of a whole cell.
    let stack (cell: Cell) : Phase[] =
        let plane = cell.Electrode.Shape.X * cell.Electrode.Shape.Y
        let layer (phase: Phase) (thickness: float<m>) : Phase[] =
            Array.create (plane * Cell.layers cell thickness) phase
        let collector = layer Phase.Collector cell.CollectorThickness
        let opposite =
            match cell.Counter with
            | Some counter -> counter.Electrode.Voxels |> Array.chunkBySize plane |> Array.rev |> Array.concat
            | None -> layer Phase.Foil cell.FoilThickness
        Array.concat
            [ collector
              cell.Electrode.Voxels
              layer Phase.Separator cell.SeparatorThickness
              opposite
              collector ]

/// A mesh with its connected clusters and its reacting surface.
type internal Meshed =
    {
        Mesh: Mesh
        /// By node: the first node that it is connected to without a reaction on the way.
        Clusters: int[]
        /// The reacting surface, between nodes.
        Faces: SitePlace[]
    }
