namespace Multibat.Core

open System
open System.Collections.Concurrent
open System.Runtime.Intrinsics

/// Where an image's voxels lie among the particles.
type private Window =
    { Shape: Shape
      Origin: Point
      Step: float
      Stretch: float }

    /// The signed distance along x or y to the centre of a voxel, from a coordinate that is measured from the origin.
    member this.Offset(position: int, from: float) : float =
        (float position + 0.5) * this.Step - from

    /// The same along z.
    member this.Height(z: int, from: float) : float =
        (float z + 0.5) * this.Step * this.Stretch - from

module private Window =
    /// Calls `visit y x0 x1` for each row of a slice that comes within reach of a point, given from the origin. Its
    /// voxels from x0 to x1 do.
    let inline rows
        (window: Window)
        (z: int)
        (at: Point)
        (reach: float)
        ([<InlineIfLambda>] visit: int -> int -> int -> unit)
        : unit =
        let perStep = 1.0 / window.Step
        let inline span (middle: float) (half: float) (length: int) : struct (int * int) =
            max 0 (int (ceil ((middle - half) * perStep - 0.5))),
            min (length - 1) (int (floor ((middle + half) * perStep - 0.5)))
        let dz = window.Height(z, at.Z)
        let disc = reach * reach - dz * dz
        if disc > 0.0 then
            let struct (y0, y1) = span at.Y (sqrt disc) window.Shape.Y
            for y in y0..y1 do
                let dy = window.Offset(y, at.Y)
                let struct (x0, x1) = span at.X (sqrt (abs (disc - dy * dy))) window.Shape.X
                if x0 <= x1 then
                    visit y x0 x1

/// A particle at one filling, or its copy beyond a periodic side.
type private Placed =
    {
        Index: int
        /// From the window's origin.
        Centre: Point
        Radii: float[]
        Packed: PackedRadii
        Largest: float
        /// It affects no voxel beyond this distance from its centre.
        Reach: float
    }

/// The state that a search keeps from one filling to the next. A filling is a ratio of particle volume to cell volume.
type private Canvas =
    {
        /// By particle, its table of radii. Empty before the first filling.
        mutable Tables: float[][]
        Solid: BitImage
        /// For each group of eight voxels along x: none of them changes unless a depth changes by this much.
        Margins: float32[]
    }

module private Estimates =
    /// Classifies a group of eight voxels from their estimated depths. Returns a bit mask of those that are surely
    /// solid, a mask of those that are in doubt, and the group's margin for `Canvas.Margins`. With `owned`, voxels that
    /// lie about equally deep in two particles are in doubt too.
    let inline classify
        (slit: float, blend: float, narrowNecks: float)
        (depths: DepthEstimates)
        (error: float32)
        (owned: bool)
        (place: int)
        : struct (uint64 * uint64 * float32) =
        let inline all (value: float) : Vector256<float32> = Vector256.Create(float32 value)
        let first, second, zero = Eight.load depths.First place, Eight.load depths.Second place, Vector256<float32>.Zero
        let other = (first - second - all slit) * all 0.5
        let nearness = Vector256.MaxNative(zero, all blend - Vector256.Abs(first - other))
        // A smooth minimum of the two, which changes by no more than the depths do.
        let parted =
            if narrowNecks > 0.0 then
                Vector256.MinNative(first, other) - nearness * nearness * all (0.25 / blend)
            else
                first
        let inSolid =
            if owned then
                Vector256.MinNative(parted, (first - second) * all 0.5)
            else
                parted
        let inPore = -(if narrowNecks >= 1.0 then parted else first)
        let margins = Vector256.MaxNative(inSolid, inPore) - Vector256.Create error
        Eight.bits (Vector256.GreaterThan(inSolid, Vector256.Create error)),
        Eight.bits (Vector256.LessThanOrEqual(margins, zero)),
        Eight.least margins

/// Turns a coating's particles into voxels. Each voxel knows its depth in the two particles that it lies deepest in. It
/// is solid inside the first, unless it lies in the slit that parts the two.
///
/// Estimates of the depths settle nearly all voxels. Those that lie within the estimates' error of a surface are
/// decided in double precision, so that the estimates leave no trace in the result. From one filling to the next, only
/// the voxels that a surface can have reached are looked at again.
[<Sealed>]
type internal Painter(generator: Generator, arrangement: Arrangement, grains: Grains) =
    /// The radius of the ball that joins two touching particles across a slit, in median radii.
    static let neckRadius = 0.22

    /// The width over which a particle's edges are rounded at a slit, in median radii.
    static let rounding = 0.2

    /// A particle that would pass a wall is pressed back towards this multiple of its distance from it.
    static let pressedTo = 1.12

    /// The depth of a voxel that no particle comes near.
    static let outside = -1e3

    /// In voxels: how far beyond the particles' surfaces their depths are at least estimated. That tells the next
    /// filling which pores are sure to stay.
    static let leastHalo = 1.5

    /// The width of a slit in median radii, unless the electrode is too dense for it.
    static let widestSlit = 0.2

    /// In a dense electrode, the width in median radii is this multiple of the pore volume over the solid volume.
    static let slitPerPoreRatio = 0.27

    let shape, stretch, box = generator.Size, generator.Anisotropy, grains.Box
    let step, radius = generator.VoxelSize / Grains.unit generator, 1.0 / Math.Cbrt stretch
    let parts = arrangement.NarrowNecks > 0.0
    let slit, blend = Painter.Slit generator.SolidFraction * radius, rounding * radius

    /// How far beyond its surface a particle still affects the shape of another.
    let halo = max (leastHalo * step) (if parts then slit + 2.0 * blend else 0.0)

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

    let place (workers: Workers) (tables: float[][]) : Placed[] =
        let particle (index: int) : Placed =
            let radii = tables[index]
            let largest = Linq.Enumerable.Max radii
            { Index = index
              Centre = grains.Cells[index].Centroid
              Radii = radii
              Packed = PackedRadii.Of(radii, grains.Shapes.Resolution + 1)
              Largest = largest
              Reach = max 0.0 (largest + halo * max 1.0 stretch) }
        let own = workers.Map(grains.Cells.Length, particle)
        Jamming.copies box (own |> Array.map _.Reach |> Array.max) (own |> Array.map _.Centre)
        |> Array.map (fun copy ->
            { own[copy.Original] with
                Centre = own[copy.Original].Centre +. copy.Shift -. window.Origin })
        |> Array.filter (fun copy -> copy.Reach > 0.0)

    /// The particle in a voxel, or -1, before the necks are added. This defines the structure.
    let ownerAt (particles: Placed[]) (x: int) (y: int) (z: int) : int =
        let mutable first = outside
        let mutable second = outside
        let mutable owner = -1
        let mutable runnerUp = -1
        for particle in particles do
            let at = particle.Centre
            let dx, dy, dz = window.Offset(x, at.X), window.Offset(y, at.Y), window.Height(z, at.Z)
            let flat, up = dx * dx + dy * dy, dz * dz
            if flat + up <= particle.Reach * particle.Reach then
                let distance = sqrt (flat + up)
                // The depth as it is once z is no longer stretched.
                let depth =
                    if distance = 0.0 then
                        1.0
                    else
                        (grains.Shapes.Radius(particle.Radii, dx, dy, dz) - distance) * distance
                        / sqrt (flat + stretch * stretch * up)
                if depth > first then
                    second <- first
                    runnerUp <- owner
                    first <- depth
                    owner <- particle.Index
                elif depth > second then
                    second <- depth
                    runnerUp <- particle.Index
        let other = 0.5 * (first - second - slit)
        let nearness = max 0.0 (blend - abs (first - other))
        let inSlit = parts && min first other <= 0.25 * nearness * nearness / blend
        if first <= 0.0 || (inSlit && isParted owner runnerUp) then -1 else owner

    /// The groups of eight voxels in a row.
    let groups = (shape.X + Eight.Lanes - 1) / Eight.Lanes

    /// The margins of a row fill whole vectors.
    let marginPitch = (groups + Eight.Lanes - 1) / Eight.Lanes * Eight.Lanes

    /// Estimates the depths in a slice's groups that are `stale`. They are cut off at the halo, which changes no voxel,
    /// and so a particle is left out where it is sure to be further away.
    let estimate (depths: DepthEstimates) (particles: Placed[]) (stale: BitImage) (z: int) : unit =
        depths.Clear -halo
        for particle in particles do
            let at, dz = particle.Centre, window.Height(z, particle.Centre.Z)
            // The stretch widens the halo only towards the poles.
            let sine = min 1.0 (abs dz / max 1e-9 (particle.Largest + halo))
            let reach = particle.Largest + halo * sqrt (1.0 + max 0.0 (stretch * stretch - 1.0) * sine * sine)
            Window.rows window z at (max 0.0 reach) (fun y x0 x1 ->
                let first, last = x0 / Eight.Lanes, x1 / Eight.Lanes
                for word in first >>> 6 .. last >>> 6 do
                    let x, within = 64 * Eight.Lanes * word, Word.lowest (last + 1 - 64 * word)
                    let wanted = stale.Word(y, word) &&& within &&& ~~~(Word.lowest (max 0 (first - 64 * word)))
                    if wanted <> 0UL then
                        let offset = Point(window.Offset(x, at.X), window.Offset(y, at.Y), dz)
                        depths.AddRow(particle.Packed, particle.Index, y, x, wanted, offset))
            depths.Flush(particle.Packed, particle.Index)
        // At a particle's centre the direction is uncertain. Depths of zero leave that voxel in doubt.
        for particle in particles do
            let x, y = int (floor (particle.Centre.X / step)), int (floor (particle.Centre.Y / step))
            if abs (window.Height(z, particle.Centre.Z)) < step && x >= 0 && x < shape.X && y >= 0 && y < shape.Y then
                depths.First[y * depths.Pitch + x] <- 0.0f
                depths.Second[y * depths.Pitch + x] <- float32 -halo

    let addNecks (solid: BitImage, owners: int[]) (z: int) : unit =
        let neck = neckRadius * radius
        for centre, index in necks do
            let at = centre -. window.Origin
            Window.rows window z at (neck * max 1.0 stretch) (fun y x0 x1 ->
                let row, dy, dz = z * shape.Y + y, window.Offset(y, at.Y), window.Height(z, at.Z)
                for x in x0..x1 do
                    let dx = window.Offset(x, at.X)
                    if dx * dx + dy * dy + dz * dz / (stretch * stretch) < neck * neck && not (solid.Has(row, x)) then
                        solid.Add(row, x)
                        if owners.Length > 0 then
                            owners[row * shape.X + x] <- index)

    /// Subtracts a change of the depths from the margins of a slice. Returns the stale groups: those whose margin is
    /// used up.
    let spend (margins: float32[]) (change: float32) (z: int) : BitImage =
        let stale = BitImage { X = groups; Y = shape.Y; Z = 1 }
        for y in 0 .. shape.Y - 1 do
            for group in 0 .. Eight.Lanes .. groups - 1 do
                let place, word = (z * shape.Y + y) * marginPitch + group, y * stale.Stride + (group >>> 6)
                let left = Eight.load margins place - Vector256.Create change
                let spent = Eight.bits (Vector256.LessThanOrEqual(left, Vector256<float32>.Zero))
                Eight.store margins place left
                stale.Words[word] <- stale.Words[word] ||| ((spent &&& Word.lowest (groups - group)) <<< group)
        stale

    /// Paints the stale groups of a slice from their estimates. Unless `owners` is empty, it gets their particles.
    let settle
        (canvas: Canvas, owners: int[])
        (depths: DepthEstimates, error: float32)
        (particles: Placed[], stale: BitImage)
        (z: int)
        : unit =
        let solid, owned = canvas.Solid, owners.Length > 0
        for y in 0 .. shape.Y - 1 do
            let row = z * shape.Y + y
            for word in 0 .. stale.Stride - 1 do
                Word.forBits (stale.Word(y, word)) (fun bit ->
                    let group = 64 * word + bit
                    let x = Eight.Lanes * group
                    let struct (sure, doubtful, margin) =
                        Estimates.classify
                            (slit, blend, arrangement.NarrowNecks)
                            depths
                            error
                            owned
                            (y * depths.Pitch + x)
                    let voxels, at = Word.lowest (min Eight.Lanes (shape.X - x)), row * solid.Stride + (x >>> 6)
                    canvas.Margins[row * marginPitch + group] <- margin
                    solid.Words[at] <- (solid.Words[at] &&& ~~~(voxels <<< x)) ||| ((sure &&& voxels) <<< x)
                    Word.forBits (if owned then sure &&& voxels else 0UL) (fun lane ->
                        owners[row * shape.X + x + lane] <- depths.Owners[y * depths.Pitch + x + lane])
                    Word.forBits (doubtful &&& voxels) (fun lane ->
                        let owner = ownerAt particles (x + lane) y z
                        if owner >= 0 then
                            solid.Add(row, x + lane)
                            if owned then
                                owners[row * shape.X + x + lane] <- owner))

    /// The most that a radius differs between two fillings.
    let largestChange (before: float[]) (after: float[]) : float =
        let mutable most = 0.0
        for node in 0 .. before.Length - 1 do
            if abs (after[node] - before[node]) > most then
                most <- abs (after[node] - before[node])
        most

    let tabulateAll (workers: Workers) (filling: float) : float[][] =
        workers.Map(grains.Cells.Length, tabulate filling)

    let blank () : Canvas =
        { Tables = [||]
          Solid = BitImage shape
          Margins = Array.zeroCreate (marginPitch * shape.Y * shape.Z) }

    /// Repaints a canvas for a new filling.
    let paint (workers: Workers) (canvas: Canvas, owners: int[]) (filling: float) : unit =
        let tables = tabulateAll workers filling
        let placed, idle = place workers tables, ConcurrentStack<DepthEstimates>()
        // A depth is a difference of radii times a factor of at most this.
        let factor = 1.0 / min 1.0 stretch
        let extent = placed |> Array.fold (fun most own -> max most (max own.Reach -(float own.Packed.Least))) 0.0
        let error = float32 (DepthEstimates.RelativeError * (extent + step) * factor)
        let change =
            canvas.Tables
            |> Array.mapi (fun index last -> largestChange last tables[index])
            |> Array.fold max 0.0
        let paintSlice (z: int) : unit =
            let particles = placed |> Array.filter (fun own -> abs (window.Height(z, own.Centre.Z)) <= own.Reach)
            let stale = spend canvas.Margins (float32 (change * factor)) z
            let depths =
                match idle.TryPop() with
                | true, spare -> spare
                | _ -> DepthEstimates(shape, grains.Shapes.Resolution, step, stretch)
            estimate depths particles stale z
            settle (canvas, owners) (depths, error) (particles, stale) z
            idle.Push depths
            addNecks (canvas.Solid, owners) z
        workers.Each(shape.Z, paintSlice)
        canvas.Tables <- tables

    /// The width of a slit in median radii: at most a part of the mean gap, 2 (1 − ε) / a, between free spheres.
    static member Slit(solidFraction: float) : float =
        min widestSlit (slitPerPoreRatio * (1.0 - solidFraction) / solidFraction)

    /// Starts a search. The function that it returns gives the solid when each particle has `filling` times its cell's
    /// volume before it is parted.
    member _.Search(workers: Workers) : float -> BitImage =
        let canvas = blank ()
        fun filling ->
            paint workers (canvas, [||]) filling
            BitImage.union workers shape [| canvas.Solid |]

    /// The particle in each voxel of that solid, and -1 in the others.
    member _.Owners(workers: Workers, filling: float) : int[] =
        let owners = Pages.filledBy workers shape.Count -1
        paint workers (blank (), owners) filling
        owners

    /// The same without estimates: the plain reference that tests hold `Owners` against.
    member _.ExactOwners(workers: Workers, filling: float) : int[] =
        let placed, solid, owners =
            place workers (tabulateAll workers filling), BitImage shape, Array.zeroCreate<int> shape.Count
        for z in 0 .. shape.Z - 1 do
            Grid.forSlice shape z (fun voxel x y ->
                owners[voxel] <- ownerAt placed x y z
                if owners[voxel] >= 0 then
                    solid.Add(z * shape.Y + y, x))
            addNecks (solid, owners) z
        owners
