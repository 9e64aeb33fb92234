namespace Multibat.Core

/// A cell as nodes in the slots of the solver, with the sites that join solid and liquid.
type internal Layout =
    {
        Mesh: Mesh
        /// By slot.
        Media: Medium[]
        /// By slot.
        Bodies: Body[]
        /// By slot: whether the node is connected to a collector or to the separator without a reaction on the way.
        Connected: bool[]
        /// The slots of each Medium.
        Nodes: int[][]
        /// One node of each island that neither conduction nor a reaction links to the cell. It is held at 0 V, as the
        /// island's potential would otherwise be undefined.
        GroundedNodes: int[]
        Sites: Sites
        /// The volume of plated lithium that touches no electrolyte and so never strips, in voxels.
        Buried: float
    }

    member this.Grid: Shape = this.Mesh.Grid
    member this.Slots: Slots = this.Mesh.Slots

    /// The cross-section, in faces of a voxel.
    member this.Area: float = System.Math.Round(Array.sum this.Mesh.Columns)

    /// The slots of the first collector's outer nodes, by column. The current enters through them.
    member this.TerminalNodes: int[] = Array.sub this.Slots.OfNode 0 this.Mesh.Plane

    /// The slots of the last collector's outer nodes, by column. Their terminal is at 0 V.
    member this.CounterTerminalNodes: int[] =
        Array.sub this.Slots.OfNode (this.Grid.Count - this.Mesh.Plane) this.Mesh.Plane

    /// The slots of the electrolyte.
    member this.Liquids: int[] = Array.concat this.Nodes[int Medium.Pore .. int Medium.BinderPore]

    /// The slots of a material.
    member this.NodesOf(chemistry: Chemistry, material: int) : int[] =
        this.Nodes[int (Chemistry.mediumOf chemistry.Sides material)]

    /// A voxel of the whole cell that lies in a slot's node.
    member this.VoxelOf(slot: int) : int =
        this.Mesh.VoxelOf(this.Slots.NodeAt slot)

    /// The layer of cells that holds a slot's node.
    member this.LayerOf(slot: int) : int =
        this.Mesh.CellOf(this.Slots.NodeAt slot) / this.Mesh.Plane

    /// The volume of some slots, in voxels.
    member this.VolumeOf(slots: int[]) : float =
        if this.Mesh.Metrics.Volumes.Length > 0 then
            slots |> Array.sumBy this.Mesh.VolumeOf
        else
            float slots.Length

module internal Layout =
    /// The peak memory of a simulation on voxels, for each node, as the benchmark `baseline` measures it.
    let private bytesPerNode = 400.0

    /// The memory that making cut cells needs for each voxel of the geometry.
    let private bytesPerCutVoxel = 12.0

    /// With its pieces, shells and sites, a cut cell needs the memory of about so many voxels.
    let private nodesPerCutCell = 4.0

    /// A cell size is reported as raised only beyond this factor on the size that was asked for.
    let private sizeRounding = 1.001

    /// Floating material and closed pores are reported from this percentage of their phase's volume.
    let private leastReportedPercent = 0.5

    /// An estimate of a simulation's peak memory.
    let bytes (model: CellModel) : float =
        let count (grid: Shape) : float =
            float grid.X * float grid.Y * float grid.Z
        match Resolution.cellSize model with
        | None -> bytesPerNode * float (VoxelMesh.sheets model.Cell) * count (Cell.shape model.Cell)
        | Some size ->
            bytesPerNode * nodesPerCutCell * count (CutMesh.grid model size)
            + bytesPerCutVoxel
              * (Resolution.resolved model.Cell |> Array.sumBy (fun electrode -> count electrode.Geometry.Shape))

    /// Refuses voxels that are too many for the voxel scheme.
    let requireRoom (grid: Shape) (sheets: int) : unit =
        Grid.require "electrode.size" "Simulating" (bytesPerNode * float sheets) grid

    let private meshOf (workers: Workers) (model: CellModel) : Meshed =
        let cell = model.Cell
        match Resolution.cellSize model with
        | None ->
            requireRoom (Cell.shape cell) (VoxelMesh.sheets cell)
            VoxelMesh.create workers cell
        | Some size ->
            Grid.require "electrode.size" "Simulating" 1.0 (Cell.shape cell)
            if bytes model > Require.availableMemory () then
                Require.fail
                    Parameters.CellSizeKey
                    $"of {Require.show (float size * 1e6)} gives {CutMesh.grid model size} cells, which need about \
                      {Require.show (round (bytes model / 1e9))} GB of memory. Make it larger, or the electrode \
                      smaller."
            CutMesh.create workers model size

    /// The body of each cluster, at its label, and one node of each unlinked island.
    let private classify
        (workers: Workers)
        (clusters: int[])
        (media: Medium[])
        (faces: SitePlace[])
        (working: int, counter: int, electrolyte: int)
        : Body[] * int[] =
        let islands, bodies =
            DisjointSets(workers, clusters.Length), Pages.filledBy workers clusters.Length Body.Electrolyte
        let bodyOf (solid: int) : Body =
            if solid = working then Body.Working
            elif solid = counter then Body.Counter
            else Body.Electrolyte
        for face in faces do
            islands.Join(clusters[face.Solid], clusters[face.Liquid])
            bodies[clusters[face.Liquid]] <- bodyOf clusters[face.Solid]
        for face in faces do
            if bodies[clusters[face.Liquid]] <> bodyOf clusters[face.Solid] then
                bodies[clusters[face.Liquid]] <- Body.Electrolyte
        bodies[working] <- Body.Working
        bodies[counter] <- Body.Counter
        bodies[electrolyte] <- Body.Electrolyte
        let grounded = ResizeArray<int>()
        for node in Loops.where workers clusters.Length (fun node -> clusters[node] = node) do
            if media[node] = Medium.Nothing || islands.Find node <> islands.Find counter then
                bodies[node] <- Body.Unlinked
                if media[node] <> Medium.Nothing && islands.Find node = node then
                    grounded.Add node
        bodies, grounded.ToArray()

    let private requirePath (cell: Cell) (table: string) (electrode: Electrode) (reacts: bool) : unit =
        if electrode.Fraction Phase.Active = 0.0 then
            Require.fail table "holds no active material. Check its labels and its crop."
        if not reacts then
            let coated = electrode.Fraction Phase.Binder > 0.0 && cell.Materials.Binder.Porosity = 0.0
            Require.fail
                table
                ("has no reacting path: no active material both is connected to the collector at z = 0 and touches "
                 + "electrolyte that reaches the separator. Check its labels and its crop"
                 + (if coated then
                        ", or let the binder conduct ions with materials.binder.porosity."
                    else
                        "."))

    /// The nodes of each medium.
    let private nodesOf (workers: Workers) (cell: Cell) (media: Medium[]) : int[][] =
        let count = int Medium.Further + (Cell.sides cell |> Array.sumBy _.Electrode.Composition.Names.Length)
        let piece (first: int) (last: int) : int[][] =
            let keys =
                Array.init (last - first) (fun k ->
                    if media[first + k] = Medium.Nothing then -1 else int media[first + k])
            let starts, order = Scatter.bucket Workers.Single count keys
            Array.init count (fun medium ->
                Array.init (starts[medium + 1] - starts[medium]) (fun k -> first + order[starts[medium] + k]))
        let pieces = workers.MapRanges(media.Length, Loops.Grain, piece)
        Array.init count (fun medium -> pieces |> Array.map (fun own -> own[medium]) |> Loops.concat workers)

    /// The faces as sites between slots. A site counts towards its electrode's current only if it joins two different
    /// bodies.
    let private place (workers: Workers) (slots: int[]) (bodyOf: int -> Body) (faces: SitePlace[]) : SitePlace[] =
        faces
        |> Loops.map workers (fun face ->
            { face with
                Solid = slots[face.Solid]
                Liquid = slots[face.Liquid]
                CurrentWeight = if bodyOf face.Solid <> bodyOf face.Liquid then 1.0 else 0.0 })

    /// Checkpoints hold the sites in the stored order of their solids.
    let private sitesOf (workers: Workers) (mesh: Mesh) (placed: SitePlace[]) : Sites =
        match mesh.Conduction with
        | OnLattice _ -> Sites(workers, placed, id)
        | Sparse _ -> Sites(workers, placed, mesh.Slots.NodeAt >> Array.get mesh.Slots.Stored.Slots)

    /// The plated lithium without a site, in voxels.
    let private buriedIn (mesh: Mesh) (sites: Sites) (metal: int[]) : float =
        let wet = System.Collections.Generic.HashSet<int>()
        for patch in sites.Patches |> Array.filter (fun patch -> patch.Surface = Surface.Plated) do
            wet.UnionWith sites.Solid[patch.First .. patch.Last - 1]
        metal |> Array.sumBy (fun slot -> if wet.Contains slot then 0.0 else mesh.VolumeOf slot)

    /// Lays a valid cell out, or refuses it with the cause.
    let create (workers: Workers) (model: CellModel) : Layout =
        let cell, { Mesh = mesh; Clusters = clusters; Faces = faces } = model.Cell, meshOf workers model
        let grid, media, slots = mesh.Grid, mesh.Media, mesh.Slots.OfNode
        let working, counter, electrolyte =
            clusters[0], clusters[grid.Count - 1], clusters[mesh.LiquidSheet + mesh.Middle * mesh.Plane]
        for side, (table, own) in Array.indexed [| "electrode", working; "counter_electrode", counter |] do
            if side = 0 || cell.Counter.IsSome then
                faces
                |> Array.exists (fun face -> clusters[face.Solid] = own && clusters[face.Liquid] = electrolyte)
                |> requirePath cell table (Cell.sides cell).[side].Electrode
        let bodies, grounded = classify workers clusters media faces (working, counter, electrolyte)

        let inline bySlot (valueAt: int -> 'T) : 'T[] =
            let values = Pages.zerosBy<'T> workers mesh.Slots.Count
            Loops.each workers slots.Length (fun node -> values[slots[node]] <- valueAt node)
            values
        let slotMedia, placed =
            bySlot (fun node -> media[node]), place workers slots (fun node -> bodies[clusters[node]]) faces
        let nodes, sites = nodesOf workers cell slotMedia, sitesOf workers mesh placed
        let isPlated (slot: int) : bool =
            cell.Counter.IsSome || mesh.CellOf(mesh.Slots.NodeAt slot) < mesh.Middle * mesh.Plane
        { Mesh = mesh
          Media = slotMedia
          Bodies = bySlot (fun node -> bodies[clusters[node]])
          Connected =
            bySlot (fun node -> clusters[node] = working || clusters[node] = counter || clusters[node] = electrolyte)
          Nodes = nodes
          GroundedNodes = grounded |> Array.map (Array.get slots >> mesh.Slots.PotentialOf)
          Sites = sites
          Buried = buriedIn mesh sites (Array.filter isPlated nodes[int Medium.Metal]) }

    /// The layout with other volumes, lengths and areas. Nodes, edges and sites stay the same, so a state of one layout
    /// is also a state of the other. `areas` holds the area of each site.
    let resize (workers: Workers) (metrics: Metrics, areas: float[]) (layout: Layout) : Layout =
        let mesh, sites = { layout.Mesh with Metrics = metrics }, layout.Sites
        let resized (site: int) : SitePlace =
            let own = sites.All[site]
            { own with Area = areas[site]; Volume = float32 (mesh.VolumeOf own.Solid) }
        let placed = Grid.where sites.Count (fun site -> sites.Sources[site] >= 0) |> Array.map resized
        { layout with Mesh = mesh; Sites = sitesOf workers mesh placed }

    /// A side's connected active sites in the layer of cells that is nearest to the separator.
    let front (side: int) (layout: Layout) : int[] =
        let sites = layout.Sites
        let own =
            Grid.where sites.ActiveEnd (fun site -> int sites.All[site].Side = side && sites.CurrentWeight[site] <> 0.0)
        let depths = own |> Array.map (fun site -> abs (layout.LayerOf sites.Solid[site] - layout.Mesh.Middle))
        let least = Array.fold min System.Int32.MaxValue depths
        Grid.where own.Length (fun k -> depths[k] = least) |> Array.map (Array.get own)

    /// Where a voxel of the whole cell lies.
    let locate (cell: Cell) (index: int) : Location =
        let voxel, top =
            Voxels.at (Cell.shape cell) index, Cell.layers cell cell.CollectorThickness + cell.Electrode.Shape.Z
        let layers =
            if Cell.negativeSide cell = 0 then
                top - 1 - voxel.Z
            else
                voxel.Z - top - Cell.layers cell cell.SeparatorThickness
        let inside = Require.show ((float voxel.Z + 0.5) * float cell.Electrode.VoxelSize * 1e6)
        { Voxel = voxel
          Depth = (float layers + 0.5) * cell.Electrode.VoxelSize
          Words = $"voxel ({voxel.X}, {voxel.Y}, {voxel.Z}), {inside} µm into the cell" }

    /// Diagnostics for floating active material, closed pores and buried lithium.
    let private disconnected (layout: Layout) : Diagnostic list =
        let percentDisconnected (nodes: int[]) : float =
            100.0 * layout.VolumeOf(nodes |> Array.filter (fun slot -> not layout.Connected[slot]))
            / max 1.0 (layout.VolumeOf nodes)
        let floating =
            percentDisconnected (
                Array.concat
                    [ layout.Nodes[int Medium.Working]
                      layout.Nodes[int Medium.Counter]
                      yield! layout.Nodes[int Medium.Further ..] ]
            )
        let closed, buried = percentDisconnected layout.Nodes[int Medium.Pore], int (round layout.Buried)
        let percent (share: float) : string =
            Require.show (System.Math.Round(share, 1))
        [ if floating >= leastReportedPercent then
              Codes.floatingMaterial.Say
                  $"{percent floating} %% of the active material is not connected to its collector."
          if closed >= leastReportedPercent then
              Codes.closedPores.Say $"{percent closed} %% of the pore volume is closed."
          if buried > 0 then
              Codes.buriedLithium.Say $"{buried} plated voxels touch no electrolyte, and will never strip." ]

    /// The cut cells in words; nothing for voxels.
    let private describeGrid (model: CellModel) (layout: Layout) : Diagnostic list =
        [ for size in Option.toList (Resolution.cellSize model) do
              let side, nodes = Require.show (float size * 1e6), layout.Nodes |> Array.sumBy _.Length
              Codes.grid.Say $"The grid has {layout.Grid} cut cells of {side} µm, with {nodes} nodes."
              if
                  micrometres (Parameters.valueOf model Parameters.CellSizeKey) * sizeRounding < size
                  && Parameters.valueOf model Parameters.CellSizeKey > 0.0
              then
                  Codes.gridRaised.Say
                      $"{Parameters.CellSizeKey} was raised to {side}, as the geometry has no finer voxels." ]

    /// What a user should know about a cell as it is laid out.
    let notes (model: CellModel) (layout: Layout) : Diagnostic list =
        disconnected layout @ describeGrid model layout
