namespace Multibat.Core

/// A cell as nodes on a lattice, each with a concentration and a potential, and the faces that join solid and liquid.
/// Solids and liquids share one sheet of the lattice, unless a porous binder holds both: then each has its own.
type internal Layout =
    {
        Grid: Shape
        Phases: Phase[]
        Lattice: Lattice
        /// A voxel's liquid node is at Lattice.Slots[voxel + LiquidSheet], its solid node at Lattice.Slots[voxel].
        LiquidSheet: int
        /// By slot.
        Media: Medium[]
        /// By slot.
        Bodies: Body[]
        /// By slot: whether the node is connected to a collector or to the separator without a reaction on the way.
        Connected: bool[]
        /// The slots of each Medium.
        Nodes: int[][]
        /// One node of each unlinked island, which is tied to 0 V.
        Pins: int[]
        /// The first slice that is not on the working electrode's side of the separator.
        Middle: int
        Sites: Sites
    }

    member this.Plane: int = this.Grid.X * this.Grid.Y

    /// The nodes through which the current enters.
    member this.Inlet: int[] = Array.sub this.Lattice.Slots 0 this.Plane

    /// The nodes next to 0 V.
    member this.Outlet: int[] = Array.sub this.Lattice.Slots (this.Grid.Count - this.Plane) this.Plane

    /// The slots of the electrolyte.
    member this.Liquids: int[] = Array.concat this.Nodes[int Medium.Pore .. int Medium.BinderPore]

    /// The voxel of a slot.
    member this.VoxelOf(slot: int) : int =
        this.Lattice.VoxelOf slot % this.Grid.Count

module internal Layout =

    /// What a simulation needs at its peak, measured by `benchmarks baseline`.
    [<Literal>]
    let private BytesPerNode = 450.0

    let sheets (cell: Cell) : int =
        let hasBinder = Cell.sides cell |> Array.exists (fun side -> side.Electrode.Fraction Phase.Binder > 0.0)
        if cell.Materials.Binder.Porosity > 0.0 && hasBinder then 2 else 1

    let bytes (cell: Cell) : float =
        let grid = Cell.shape cell
        BytesPerNode * float (sheets cell) * float grid.X * float grid.Y * float grid.Z

    let requireRoom (grid: Shape) (sheets: int) : unit =
        Grid.require "electrode.size" "Simulating" (BytesPerNode * float sheets) grid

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

    /// The medium of each node, sheet by sheet.
    let private mediaOf (phases: Phase[]) (sheets: int) (firstCounter: int) : Medium[] =
        let media = Pages.zeros<Medium>(sheets * phases.Length)
        let liquidSheet = (sheets - 1) * phases.Length
        for voxel in 0 .. phases.Length - 1 do
            match phases[voxel] with
            | Phase.Pore -> media[liquidSheet + voxel] <- Medium.Pore
            | Phase.Separator -> media[liquidSheet + voxel] <- Medium.Separator
            | Phase.Active -> media[voxel] <- if voxel < firstCounter then Medium.Working else Medium.Counter
            | Phase.Collector -> media[voxel] <- Medium.Collector
            | Phase.Binder ->
                media[liquidSheet + voxel] <- Medium.BinderPore
                media[voxel] <- if voxel < firstCounter then Medium.Binder else Medium.CounterBinder
            | _ -> media[voxel] <- Medium.Metal
        media

    /// What carries the charge in a medium: 0 for nothing, 1 for electrons and 2 for ions. It passes without a reaction
    /// between neighbouring nodes with the same carrier. The last slice of the solid sheet and the first of the
    /// liquid sheet never have, as the latter is empty.
    let inline carrier (medium: Medium) : byte =
        if medium = Medium.Nothing then 0uy
        elif Chemistry.isLiquid medium then 2uy
        else 1uy

    /// The body of each cluster, at its label, and one node of each unlinked island.
    let private classify
        (clusters: int[])
        (media: Medium[])
        (faces: SitePlace[])
        (working: int, counter: int, electrolyte: int)
        : Body[] * int[] =
        let islands, bodies = DisjointSets clusters.Length, Pages.filled clusters.Length Body.Electrolyte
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
        let pins = ResizeArray<int>()
        for node in 0 .. clusters.Length - 1 do
            if clusters[node] = node && (media[node] = Medium.Nothing || islands.Find node <> islands.Find counter) then
                bodies[node] <- Body.Unlinked
                if media[node] <> Medium.Nothing && islands.Find node = node then
                    pins.Add node
        bodies, pins.ToArray()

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
    let private nodesOf (team: Team) (media: Medium[]) : int[][] =
        let keys = media |> Loops.map team (fun medium -> if medium = Medium.Nothing then -1 else int medium)
        let starts, order = Scatter.bucket (int Medium.CounterBinder + 1) keys
        starts |> Array.pairwise |> Array.map (fun (first, last) -> Pages.slice order first last)

    /// The faces as sites on the lattice. One carries its side's current if it joins two bodies.
    let private place (team: Team) (slots: int[]) (bodyOf: int -> Body) (faces: SitePlace[]) : SitePlace[] =
        faces
        |> Loops.map team (fun face ->
            { face with
                Solid = slots[face.Solid]
                Liquid = slots[face.Liquid]
                CurrentWeight = if bodyOf face.Solid <> bodyOf face.Liquid then 1.0 else 0.0 })

    /// Lays a valid cell out, or refuses it with the cause.
    let create (team: Team) (cell: Cell) : Layout =
        let grid, sheets = Cell.shape cell, sheets cell
        requireRoom grid sheets
        let phases, middle = stack cell, Cell.layers cell cell.CollectorThickness + cell.Electrode.Shape.Z
        let firstCounter, lattice = grid.Index(0, 0, middle), Lattice { grid with Z = sheets * grid.Z }
        let media, slots = mediaOf phases sheets firstCounter, lattice.Slots
        let liquidSheet, carriers = media.Length - phases.Length, media |> Loops.map team carrier
        let clusters = Clusters.label team lattice.Shape (fun a b -> carriers[a] <> 0uy && carriers[a] = carriers[b])
        let faces = VoxelSites.find team cell grid phases media firstCounter

        let working, counter, electrolyte = clusters[0], clusters[grid.Count - 1], clusters[liquidSheet + firstCounter]
        for side, (table, own) in Array.indexed [| "electrode", working; "counter_electrode", counter |] do
            if side = 0 || cell.Counter.IsSome then
                faces
                |> Array.exists (fun face -> clusters[face.Solid] = own && clusters[face.Liquid] = electrolyte)
                |> requirePath cell table (Cell.sides cell).[side].Electrode
        let bodies, pins = classify clusters media faces (working, counter, electrolyte)

        let inline bySlot (valueAt: int -> 'T) : 'T[] =
            let values = Pages.zeros<'T> lattice.Size
            Loops.each team slots.Length (fun node -> values[slots[node]] <- valueAt node)
            values
        let slotMedia, placed =
            bySlot (fun node -> media[node]), place team slots (fun node -> bodies[clusters[node]]) faces
        let nodes, sites = team.Both((fun () -> nodesOf team slotMedia), (fun () -> Sites placed))
        { Grid = grid
          Phases = phases
          Lattice = lattice
          LiquidSheet = liquidSheet
          Media = slotMedia
          Bodies = bySlot (fun node -> bodies[clusters[node]])
          Connected =
            bySlot (fun node -> clusters[node] = working || clusters[node] = counter || clusters[node] = electrolyte)
          Nodes = nodes
          Pins = pins |> Array.map (Array.get slots)
          Middle = middle
          Sites = sites }

    /// Plated voxels that touch no electrolyte, and so stay full.
    let buriedVoxels (layout: Layout) : int =
        let exposed (patch: Patch) : int =
            if patch.Surface = Surface.Plated then
                layout.Sites.NodeStarts(patch).Length - 1
            else
                0
        (Grid.where layout.Phases.Length (fun voxel -> layout.Phases[voxel] = Phase.Plated)).Length
        - Array.sumBy exposed layout.Sites.Patches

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

    /// What a user should know about the parts of a cell that take no part.
    let notes (layout: Layout) : string list =
        let apart (nodes: int[]) : float =
            100.0 * float (nodes |> Array.sumBy (fun slot -> if layout.Connected[slot] then 0 else 1))
            / float (max 1 nodes.Length)
        let floating = apart (Array.append layout.Nodes[int Medium.Working] layout.Nodes[int Medium.Counter])
        let closed, buried = apart layout.Nodes[int Medium.Pore], buriedVoxels layout
        let percent (share: float) : string =
            Require.show (System.Math.Round(share, 1))
        [ if floating >= 0.5 then
              $"{percent floating} %% of the active material is not connected to its collector."
          if closed >= 0.5 then
              $"{percent closed} %% of the pore volume is closed."
          if buried > 0 then
              $"{buried} plated voxels touch no electrolyte, and will never strip." ]
