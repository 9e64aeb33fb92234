/// Finds where a cell's solids react with its electrolyte.
module internal Multibat.Core.VoxelSites

/// The reacting faces, with their nodes numbered sheet by sheet.
let find (team: Team) (cell: Cell) (grid: Shape) (phases: Phase[]) (media: Medium[]) (firstCounter: int) : SitePlace[] =
    let liquidSheet = media.Length - phases.Length
    let inSlice (z: int) : struct (int * int * int)[] =
        let found = ResizeArray<struct (int * int * int)>()
        let inline offer (solid: int) (liquid: int) (axis: int) : unit =
            let phase = phases[solid]
            if
                (phase = Phase.Active || phase = Phase.Plated || phase = Phase.Foil)
                && Chemistry.isLiquid media[liquidSheet + liquid]
            then
                found.Add(struct (solid, liquid, axis))
        Grid.forFacesOfSlice grid z (fun a b axis ->
            if phases[a] <> phases[b] then
                offer a b axis
                offer b a axis)
        found.ToArray()
    let found = team.Map(grid.Z, inSlice) |> Array.concat

    // Particles continue into the collectors, so that the cut there is not taken for a surface.
    let particles =
        lazy
            let plane, collector = grid.X * grid.Y, Cell.layers cell cell.CollectorThickness
            Array.init grid.Count (fun voxel ->
                let phase =
                    phases[voxel % plane + plane * System.Math.Clamp(voxel / plane, collector, grid.Z - collector - 1)]
                phase = Phase.Active || phase = Phase.Plated)
    let faces = Pages.zerosBy<SitePlace> team found.Length
    Loops.each team faces.Length (fun index ->
        let struct (solid, liquid, axis) = found[index]
        let surface =
            match phases[solid] with
            | Phase.Active -> Surface.Active
            | Phase.Plated -> Surface.Plated
            | _ -> Surface.Foil
        let side = if solid < firstCounter then 0uy else 1uy
        let smooth = cell.AccurateSurfaces && surface <> Surface.Foil
        let share =
            if smooth then
                Staircase.projection grid particles.Value (min solid liquid) axis
            else
                1.0
        faces[index] <-
            { Surface = surface
              Side = side
              Material = side
              Solid = solid
              Liquid = liquidSheet + liquid
              Area =
                if phases[liquid] = Phase.Binder then
                    share * cell.Materials.Binder.Porosity
                else
                    share
              CurrentWeight = 0.0 })
    faces
