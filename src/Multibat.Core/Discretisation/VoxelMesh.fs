/// The paper's scheme: a node for each voxel, and a site for each face between a solid and the electrolyte.
module internal Multibat.Core.VoxelMesh

/// Solids and liquids share one sheet of the lattice, unless a porous binder holds both.
let sheets (cell: Cell) : int =
    let hasBinder = Cell.sides cell |> Array.exists (fun side -> side.Electrode.Fraction Phase.Binder > 0.0)
    if cell.Materials.Binder.Porosity > 0.0 && hasBinder then 2 else 1

/// The medium of each node, sheet by sheet.
let private mediaOf (workers: Workers) (phases: Phase[]) (sheets: int) (firstCounter: int) : Medium[] =
    let media = Pages.zerosBy<Medium> workers (sheets * phases.Length)
    let liquidSheet = (sheets - 1) * phases.Length
    Loops.each workers phases.Length (fun voxel ->
        match phases[voxel] with
        | Phase.Pore -> media[liquidSheet + voxel] <- Medium.Pore
        | Phase.Separator -> media[liquidSheet + voxel] <- Medium.Separator
        | phase ->
            if phase = Phase.Binder then
                media[liquidSheet + voxel] <- Medium.BinderPore
            media[voxel] <- Mesh.solidOf phase (voxel < firstCounter))
    media

/// Sets the media of the voxels that hold a blend's second and later materials.
let private blend (cell: Cell) (media: Medium[]) : unit =
    let grid, collector = Cell.shape cell, Cell.layers cell cell.CollectorThickness
    let plane = grid.X * grid.Y
    for side, own in Array.indexed (Cell.sides cell) do
        own.Electrode.Composition.Kinds
        |> Array.iteri (fun voxel kind ->
            if kind > 0uy then
                let struct (medium, _), z = Mesh.solidIn cell side Phase.Active (int kind), collector + voxel / plane
                media[voxel % plane + plane * (if side = 0 then z else grid.Z - 1 - z)] <- medium)

/// The reacting faces, with their nodes numbered sheet by sheet.
let private facesOf
    (workers: Workers)
    (cell: Cell, wraps: int -> bool)
    (phases: Phase[], media: Medium[])
    (firstCounter: int)
    : SitePlace[] =
    let grid, liquidSheet = Cell.shape cell, media.Length - phases.Length
    let inSlice (z: int) : struct (int * int * int * int)[] =
        let found = ResizeArray<struct (int * int * int * int)>()
        let inline offer (solid: int) (liquid: int) (lower: int) (axis: int) : unit =
            let phase = phases[solid]
            if
                (phase = Phase.Active || phase = Phase.Plated || phase = Phase.Foil)
                && Chemistry.isLiquid media[liquidSheet + liquid]
            then
                found.Add(struct (solid, liquid, lower, axis))
        let inline visit (a: int) (b: int) (axis: int) : unit =
            if phases[a] <> phases[b] then
                offer a b a axis
                offer b a a axis
        Grid.forFacesOfSlice grid z visit
        if wraps z then
            Periodic.forSeamsOfSlice grid z visit
        found.ToArray()
    let found = workers.Map(grid.Z, inSlice) |> Loops.concat workers

    // Particles continue into the collectors, so that the cut there is not taken for a surface.
    let particles =
        lazy
            let plane, collector = grid.X * grid.Y, Cell.layers cell cell.CollectorThickness
            Array.init grid.Count (fun voxel ->
                let phase =
                    phases[voxel % plane + plane * System.Math.Clamp(voxel / plane, collector, grid.Z - collector - 1)]
                phase = Phase.Active || phase = Phase.Plated)
            |> fun mask ->
                Cell.sides cell
                |> Array.map (fun side -> Staircase.Surroundings(workers, grid, side.Electrode.Periodic, mask))
    let faces = Pages.zerosBy<SitePlace> workers found.Length
    Loops.each workers faces.Length (fun index ->
        let struct (solid, liquid, lower, axis) = found[index]
        let surface =
            match phases[solid] with
            | Phase.Active -> Surface.Active
            | Phase.Plated -> Surface.Plated
            | _ -> Surface.Foil
        let side = if solid < firstCounter then 0uy else 1uy
        let smooth = cell.AccurateSurfaces && surface <> Surface.Foil
        let share =
            if smooth then
                let around = particles.Value[int side]
                Staircase.projection around.Shape around.Mask (around.Place lower) axis
            else
                1.0
        faces[index] <-
            { Surface = surface
              Side = side
              Material =
                if media[solid] < Medium.Further then
                    side
                else
                    byte media[solid] - byte Medium.Further + (if cell.Counter.IsSome then 2uy else 1uy)
              Solid = solid
              Liquid = liquidSheet + liquid
              Area =
                if phases[liquid] = Phase.Binder then
                    share * cell.Materials.Binder.Porosity
                else
                    share
              CurrentWeight = 0.0
              Resistance = 1.0f
              Volume = 1.0f })
    faces

/// The volumes and the edges' lengths where an unresolved binder fills the pores.
let private metricsWithBinder
    (workers: Workers)
    (lattice: Lattice, offStencil: OffStencilEdges)
    (media: Medium[])
    (binderAt: int -> UnresolvedBinder)
    : float32[] * float32[] =
    let volumes, resistances = Pages.zeros<float32> lattice.Size, Pages.zeros<float32> lattice.Size
    Loops.each workers media.Length (fun node ->
        let binder = if media[node] = Medium.Pore then binderAt node else UnresolvedBinder.None
        volumes[lattice.Slots[node]] <- float32 binder.Open
        resistances[lattice.Slots[node]] <- float32 (0.5 / binder.Efficiency))
    let stencil = Stencil.connect workers (lattice, offStencil) (media |> Loops.map workers Mesh.carrier)
    Stencil.setResistances workers stencil [||] resistances
    volumes, stencil.Weights |> Loops.map workers (fun weight -> if weight > 0.0f then 1.0f / weight else 0.0f)

let create (workers: Workers) (cell: Cell) : Meshed =
    let grid, sheets, phases = Cell.shape cell, sheets cell, Mesh.stack cell
    let middle = Cell.layers cell cell.CollectorThickness + cell.Electrode.Shape.Z
    let firstCounter, lattice = grid.Index(0, 0, middle), Lattice { grid with Z = sheets * grid.Z }
    let media, electrodes = mediaOf workers phases sheets firstCounter, Cell.sides cell |> Array.map _.Electrode
    blend cell media
    let liquidSheet, carriers = media.Length - phases.Length, media |> Loops.map workers Mesh.carrier
    // The separator's sides are periodic if the working electrode's are.
    let electrodeAt (z: int) : Electrode =
        if z % grid.Z < middle + Cell.layers cell cell.SeparatorThickness then
            electrodes[0]
        else
            Array.last electrodes
    let wraps (z: int) : bool = (electrodeAt z).Periodic
    let inline joined (a: int) (b: int) : bool =
        carriers[a] <> 0uy && carriers[a] = carriers[b]
    let offStencil = Periodic.seams lattice wraps joined
    let volumes, lengths =
        if electrodes |> Array.forall (fun electrode -> electrode.UnresolvedBinder = UnresolvedBinder.None) then
            [||], [||]
        else
            metricsWithBinder workers (lattice, offStencil) media (fun node ->
                (if node % grid.Count < firstCounter then
                     electrodes[0]
                 else
                     Array.last electrodes)
                    .UnresolvedBinder)
    let nodesAt (sheet: int) (wanted: byte) : int[] =
        Loops.init workers grid.Count (fun voxel ->
            if Mesh.carrier media[sheet + voxel] = wanted then sheet + voxel else -1)
    { Mesh =
        { Grid = grid
          Slots =
            { Count = lattice.Size
              Potentials = lattice.Size
              Liquids = lattice.Size
              OfNode = lattice.Slots
              NodeAt = lattice.VoxelOf
              PotentialOf = id
              Stored = lattice }
          LiquidSheet = liquidSheet
          OffLatticeCells = [||]
          Media = media
          Conduction = OnLattice(lattice, offStencil)
          Diffusion = OnLattice(lattice, offStencil)
          Metrics = { Volumes = volumes; ConductionLengths = lengths; DiffusionLengths = lengths }
          Columns = Array.create (grid.X * grid.Y) 1.0
          TerminalDepth = 0.5
          Middle = middle
          Slices = Array.init (grid.Z + 1) id
          Voxels = [||]
          NodesAt = fun () -> [| nodesAt 0 1uy; nodesAt liquidSheet 2uy |] }
      Clusters = Clusters.labelAround workers lattice.Shape wraps joined
      Faces = facesOf workers (cell, wraps) (phases, media) firstCounter }
