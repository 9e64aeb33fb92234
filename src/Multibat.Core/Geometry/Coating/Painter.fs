namespace Multibat.Core

open System

/// Where an image's voxels lie among the particles.
type private Window =
    { Shape: Shape
      Origin: Point
      Step: float
      Stretch: float }

    /// Calls `visit place dx dy dz` for each voxel of a slice within reach of a point.
    member inline this.Around
        (z: int)
        (centre: Point)
        (reach: float)
        ([<InlineIfLambda>] visit: int -> float -> float -> float -> unit)
        : unit =
        let at, step = centre -. this.Origin, this.Step
        let inline span (middle: float) (half: float) (length: int) : struct (int * int) =
            max 0 (int (ceil ((middle - half) / step - 0.5))),
            min (length - 1) (int (floor ((middle + half) / step - 0.5)))
        let dz = (float z + 0.5) * step * this.Stretch - at.Z
        let disc = reach * reach - dz * dz
        if disc > 0.0 then
            let struct (y0, y1) = span at.Y (sqrt disc) this.Shape.Y
            for y in y0..y1 do
                let dy = (float y + 0.5) * step - at.Y
                let struct (x0, x1) = span at.X (sqrt (max 0.0 (disc - dy * dy))) this.Shape.X
                for x in x0..x1 do
                    visit (x + this.Shape.X * y) ((float x + 0.5) * step - at.X) dy dz

/// Turns a coating's particles into voxels. Each voxel knows its depth in the two particles that it lies deepest in. It
/// is solid inside the first, unless it lies in the slit that parts the two.
[<Sealed>]
type internal Painter(team: Team, generator: Generator, arrangement: Arrangement, grains: Grains) =
    /// In median radii: the radius of a neck, and the width over which a particle's edges are rounded.
    static let neckRadius, rounding = 0.22, 0.2

    /// A particle that would pass a wall is pressed back towards this multiple of its distance from it.
    static let pressedTo = 1.12

    let shape, stretch, box = generator.Size, generator.Anisotropy, grains.Box
    let step, radius = generator.VoxelSize / Grains.unit generator, 1.0 / Math.Cbrt stretch
    let parts = arrangement.NarrowNecks > 0.0
    let slit, blend = Painter.Slit generator.SolidFraction * radius, rounding * radius

    /// How far from its surface a particle still shapes another.
    let halo = if parts then slit + 2.0 * blend else 0.0

    /// The table of radii of each particle, when it has `filling` times its cell's volume.
    let tabulate (filling: float) (index: int) : float[] =
        let cell = grains.Cells[index]
        let press (direction: Point) (own: float) : float =
            let wall = if direction.Z > 0.0 then box.Z - cell.Centroid.Z else cell.Centroid.Z
            own / sqrt (sqrt (1.0 + (own * direction.Z / (direction.Length * pressedTo * wall)) ** 4.0))
        match grains.Particles[index] with
        | Some particle ->
            let table = grains.Shapes.Tabulate(ParticleShapes.AtVolume(particle, filling * cell.Volume))
            if arrangement.WholeParticles then
                Array.map2 press grains.Shapes.Directions table
            else
                table
        | None -> [| -infinity |]

    let isParted (a: int) (b: int) : bool =
        arrangement.NarrowNecks >= 1.0
        || float (Streams.derive (min a b) Streams.Purpose.Necks (max a b)) <
            arrangement.NarrowNecks * float Int32.MaxValue

    let window = { Shape = shape; Origin = grains.Origin; Step = step; Stretch = stretch }

    let necks =
        let kept = grains.Necks |> Array.filter (fun (at, _) -> parts || at.Z < 1e-9)
        Jamming.copies box stretch (Array.map fst kept)
        |> Array.map (fun copy -> fst kept[copy.Original] +. copy.Shift, snd kept[copy.Original])

    let paintSlice (tables: float[][], reaches: float[], copies: Jamming.Copy[]) (owner: int[]) (z: int) : unit =
        let plane, shapes = shape.X * shape.Y, grains.Shapes
        let first, second, runnerUp = Array.create plane -1e3, Array.create plane -1e3, Array.create plane -1
        for copy in copies do
            let index = copy.Original
            let table = tables[index]
            window.Around z (grains.Cells[index].Centroid +. copy.Shift) reaches[index] (fun place dx dy dz ->
                let flat, up = dx * dx + dy * dy, dz * dz
                let distance = sqrt (flat + up)
                // The depth as it is once z is no longer stretched.
                let depth =
                    if distance = 0.0 then
                        1.0
                    else
                        (shapes.Radius(table, dx, dy, dz) - distance) * distance / sqrt (flat + stretch * stretch * up)
                if depth > first[place] then
                    second[place] <- first[place]
                    runnerUp[place] <- owner[z * plane + place]
                    first[place] <- depth
                    owner[z * plane + place] <- index
                elif depth > second[place] then
                    second[place] <- depth
                    runnerUp[place] <- index)
        for place in 0 .. plane - 1 do
            let own, other = first[place], 0.5 * (first[place] - second[place] - slit)
            let nearness = max 0.0 (blend - abs (own - other))
            let inSlit = parts && own > 0.0 && min own other <= 0.25 * nearness * nearness / blend
            if own <= 0.0 || (inSlit && isParted owner[z * plane + place] runnerUp[place]) then
                owner[z * plane + place] <- -1
        let neck = neckRadius * radius
        for at, index in necks do
            window.Around z at (neck * max 1.0 stretch) (fun place dx dy dz ->
                if owner[z * plane + place] < 0 && dx * dx + dy * dy + dz * dz / (stretch * stretch) < neck * neck then
                    owner[z * plane + place] <- index)

    /// The width of a slit in median radii: at most a part of the mean gap, 2 (1 − ε) / a, between free spheres.
    static member Slit(solidFraction: float) : float =
        min 0.2 (0.27 * (1.0 - solidFraction) / solidFraction)

    /// The particle in each voxel, or -1, when each has `filling` times its cell's volume before it is parted.
    member _.Paint(filling: float) : int[] =
        let tables = team.Map(grains.Cells.Length, tabulate filling)
        let reaches = tables |> Array.map (fun table -> max 0.0 (Array.max table + halo * max 1.0 stretch))
        let copies = Jamming.copies box (Array.max reaches) (grains.Cells |> Array.map _.Centroid)
        let owner = Pages.filled shape.Count -1
        team.Each(shape.Z, paintSlice (tables, reaches, copies) owner)
        owner
