/// Draws a coating, and changes its particles until it meets its targets.
module internal Multibat.Core.Targets

open System

/// The search for a surface area ends within the first of these shares, and has failed beyond the second.
let private aim, tolerance = 0.01, 0.03

/// The most that particles are flattened for their transport, and for their area.
let private flattest, mostAnisotropy = 3.0, 4.0

/// The transport efficiency falls about as this power of the anisotropy.
let private flatteningPower = 0.75

/// The geometry has at least so many voxels along a radius, and so many across a slit, but at most so many in one of
/// the electrode's own.
let private voxelsPerRadius, voxelsPerSlit, finest = 8.0, 1.6, 4

/// The recipe as the search starts from it. With targets, particles have narrow necks, which leave them their surface.
let private opening (recipe: Recipe) : Recipe =
    let generator = recipe.Generator
    let radius =
        match recipe.SurfaceArea with
        | Some area when not recipe.KeepsRadius -> 3.0<m> * generator.SolidFraction / area.Value
        | _ -> generator.ParticleRadius
    let necks =
        if recipe.HasTargets && not recipe.KeepsNecks then
            1.0
        else
            recipe.Arrangement.NarrowNecks
    { recipe with
        Generator =
            { generator with
                ParticleRadius = radius
                SmoothingRadius = if necks > 0.0 then 0.0<m> else min radius generator.SmoothingRadius }
        Recipe.Arrangement.NarrowNecks = necks }

/// The median radius that a recipe's particles have, or start from.
let radius (recipe: Recipe) : float<m> =
    (opening recipe).Generator.ParticleRadius

/// The voxels of the geometry along one of the electrode's.
let fineness (recipe: Recipe) : int =
    let first = opening recipe
    let needed =
        if first.Arrangement.NarrowNecks > 0.0 then
            voxelsPerSlit / Painter.Slit first.Generator.SolidFraction
        else
            voxelsPerRadius
    let chosen =
        Math.Clamp(ceil (needed * first.Generator.VoxelSize / first.Generator.ParticleRadius - 1e-6), 1.0, float finest)
    defaultArg recipe.Oversampling (int chosen)

let private refined (times: int) (generator: Generator) : Generator =
    let size = generator.Size
    { generator with
        Size = { X = times * size.X; Y = times * size.Y; Z = times * size.Z }
        VoxelSize = generator.VoxelSize / float times }

let validate (recipe: Recipe) : unit =
    Filling.validate recipe.Pores
    Require.within "electrode.narrow_necks" 0.0 1.0 recipe.Arrangement.NarrowNecks
    recipe.Oversampling |> Option.iter (float >> Require.within "electrode.oversampling" 1.0 16.0)
    for area in Option.toList recipe.SurfaceArea do
        Require.positive "electrode.surface_area_per_um" (area.Value * 1e-6)
        Require.between "electrode.solid_fraction" 0.0 1.0 recipe.Generator.SolidFraction
        let most = 1.5 * recipe.Generator.SolidFraction / float recipe.Generator.VoxelSize
        if not recipe.KeepsRadius && (area.Value > most || area.Value < most / 500.0) then
            Require.fail
                "electrode.surface_area_per_um"
                $"of {Filling.show (area.Value * 1e-6)} needs particles of \
                  {Filling.show (float (radius recipe) * 1e6)} µm, which are not 2 to 1000 voxels. The reachable \
                  range is {Filling.show (most * 2e-9)} to {Filling.show (most * 1e-6)}. \
                  Change it, or voxel_size_um."
    Generator.validate (opening recipe).Generator
    Grid.require "electrode.size" "Generating" 60.0 (refined (fineness recipe) recipe.Generator).Size

/// A recipe, drawn on its finest voxels.
type private Drawn = { Recipe: Recipe; Electrode: Electrode; Area: Lazy<float> }

/// Draws recipes. Each search for the solid fraction starts where the last one ended.
let private drawer (workers: Workers) : Recipe -> Drawn =
    let last: float option ref = ref None
    fun recipe ->
        let generator, arrangement = recipe.Generator, recipe.Arrangement
        let trials (attempt: int) : float -> Structure.Trial =
            let grains =
                Grains.draw
                    workers
                    (generator, arrangement)
                    (Streams.derive generator.Seed Streams.Purpose.Attempt attempt)
            let painter = Painter(generator, arrangement, grains)
            let solidAt = painter.Search workers
            fun filling ->
                (solidAt filling, (fun (later: Workers) -> painter.Owners(later, filling)))
                |> Structure.trial workers (generator, arrangement.Periodic) filling
        // A box of a few particles can miss by chance.
        let volume = float generator.Size.Count * (generator.VoxelSize / generator.ParticleRadius) ** 3.0
        let attempts = Math.Clamp(int (2000.0 / volume), 1, 30)
        let start = defaultArg last.Value (Realisation.filling generator * (1.1 + 0.3 * arrangement.NarrowNecks))
        let found = Structure.find generator (attempts, trials) (start, 3.0)
        last.Value <- Some found.Filling
        let electrode = Structure.electrodeOf workers (generator, arrangement.Periodic) found (Structure.ownersOf found)
        { Recipe = recipe
          Electrode = electrode
          Area = lazy (float (Analysis.activeArea workers electrode)) }

/// The area is nearly in inverse proportion to the radius.
let private byRadius (draw: Recipe -> Drawn) (wanted: float) (first: Drawn) : Drawn list =
    let rec search (tried: Drawn list) : Drawn list =
        if abs (tried.Head.Area.Value / wanted - 1.0) <= aim || tried.Length = 8 then
            tried
        else
            let generator = first.Recipe.Generator
            let product =
                tried
                |> List.truncate 2
                |> List.averageBy (fun drawn -> drawn.Area.Value * drawn.Recipe.Generator.ParticleRadius)
            let next =
                Math.Clamp(
                    float product / wanted,
                    0.4 * float generator.ParticleRadius,
                    2.5 * float generator.ParticleRadius
                )
            search (draw { first.Recipe with Recipe.Generator.ParticleRadius = next * 1.0<m> } :: tried)
    search [ first ]

/// At a fixed radius the area rises along one path: from −1 to 0 round particles become as flat as the first, up to 1
/// their necks narrow, and up to 2 they become flatter still. A target beyond its ends gets both ends drawn.
let private byShape (draw: Recipe -> Drawn) (wanted: float) (first: Drawn) : Drawn list =
    let recipe, flatness = first.Recipe, first.Recipe.Generator.Anisotropy
    let at (place: float) : Drawn =
        let anisotropy =
            if recipe.KeepsAnisotropy then flatness
            elif place < 0.0 then flatness ** (1.0 + place)
            else flatness * (mostAnisotropy / flatness) ** max 0.0 (place - 1.0)
        let necks =
            if recipe.KeepsNecks then
                recipe.Arrangement.NarrowNecks
            else
                Math.Clamp(place, 0.0, 1.0)
        draw
            { recipe with
                Recipe.Generator.Anisotropy = anisotropy
                Recipe.Arrangement.NarrowNecks = necks }
    let miss (drawn: Drawn) : float = drawn.Area.Value / wanted - 1.0
    let rec narrow (low: float, below: float) (high: float, above: float) (tried: Drawn list) : Drawn list =
        if abs (miss tried.Head) <= aim || tried.Length >= 10 then
            tried
        else
            let place = low + (high - low) * Math.Clamp(below / (below - above), 0.1, 0.9)
            let drawn = at place
            if miss drawn < 0.0 then
                narrow (place, miss drawn) (high, above) (drawn :: tried)
            else
                narrow (low, below) (place, miss drawn) (drawn :: tried)
    let rec walk (place: float, from: Drawn) (ahead: float list) (tried: Drawn list) : Drawn list =
        match ahead with
        | _ when abs (miss from) <= aim -> tried
        | [] ->
            if abs (miss from) <= tolerance then
                tried
            else
                at (if place > 1.0 then -1.0 else 2.0) :: tried
        | next :: rest ->
            let drawn = at next
            if miss drawn * miss from > 0.0 then
                walk (next, drawn) rest (drawn :: tried)
            elif next > place then
                narrow (place, miss from) (next, miss drawn) (drawn :: tried)
            else
                narrow (next, miss drawn) (place, miss from) (drawn :: tried)
    walk (1.0, first) (if miss first < 0.0 then [ 2.0 ] else [ 0.0; -1.0 ]) [ first ]

/// All that was drawn on the way to the recipe's area, with the nearest first.
let private towardsArea (draw: Recipe -> Drawn) (first: Drawn) : Drawn list =
    match first.Recipe.SurfaceArea with
    | None -> [ first ]
    | Some target ->
        (if first.Recipe.KeepsRadius then byShape else byRadius) draw target.Value first
        |> List.sortBy (fun drawn -> abs (drawn.Area.Value - target.Value))

/// Flattens the particles until the pores are nearly as slow as the target asks, given their binder. That then makes up
/// the rest, so the search keeps above the target.
let private towardsTransport (workers: Workers) (draw: Recipe -> Drawn) (first: Drawn) : Drawn list =
    let recipe = first.Recipe
    let efficiency (drawn: Drawn) : float =
        Efficiency.ofPores workers drawn.Electrode (0.0, 0.0)
    match recipe.Pores.TransportEfficiency with
    | Some target when not recipe.KeepsAnisotropy ->
        let wanted = 1.05 * target.Value / Filling.openShare recipe.Pores (1.0 - recipe.Generator.SolidFraction) ** 1.5
        let rec search (last: Drawn) (tries: int) : Drawn list =
            let anisotropy = last.Recipe.Generator.Anisotropy * (efficiency last / wanted) ** (1.0 / flatteningPower)
            let next = if tries = 0 || anisotropy < 1.1 then 1.0 else min flattest anisotropy
            let start =
                if next = recipe.Generator.Anisotropy then
                    first
                else
                    draw { recipe with Recipe.Generator.Anisotropy = next }
            let tried = towardsArea draw start
            if next = 1.0 || efficiency tried.Head >= (1.0 - aim) * target.Value then
                tried
            else
                search tried.Head (tries - 1)
        search first 2
    | _ -> towardsArea draw first

/// `note` hears how the targets were met.
let generate (workers: Workers) (note: Diagnostic -> unit) (recipe: Recipe) : Electrode =
    validate recipe
    let times, first, draw = fineness recipe, opening recipe, drawer workers
    let tried = towardsTransport workers draw (draw { first with Generator = refined times first.Generator })
    let best, areas = tried.Head, lazy (tried |> List.map (fun drawn -> drawn.Area.Value * 1e-6))
    for target in
        recipe.SurfaceArea
        |> Option.filter (fun area -> abs (best.Area.Value / area.Value - 1.0) > tolerance)
        |> Option.toList do
        Filling.fallShort
            note
            "electrode.surface_area_per_um"
            { target with Value = target.Value * 1e-6 }
            areas.Value.Head
            ($"about {Filling.show (List.min areas.Value)} to {Filling.show (List.max areas.Value)}",
             if recipe.KeepsRadius then
                 "Leave particle_radius_um out, and the radius is chosen to meet it."
             else
                 "A larger size holds more particles, and reaches more.")
    if recipe.HasTargets then
        let generator = best.Recipe.Generator
        note
        <| Codes.targetMet.Say
            $"electrode: particles with a radius of {Filling.show (float generator.ParticleRadius * 1e6)} µm, an \
              anisotropy of {Filling.show generator.Anisotropy} and \
              {Filling.show (100.0 * best.Recipe.Arrangement.NarrowNecks)} %% narrow necks \
              give a surface area of {Filling.show (best.Area.Value * 1e-6)} per µm."
    Electrode.sample times best.Electrode |> Filling.apply workers note recipe.Pores

/// A coating, or without a recipe the paper's structure, with further materials in its pores. The solid fraction, the
/// surface area and the pores' targets are those of the whole.
let blend
    (workers: Workers)
    (note: Diagnostic -> unit)
    (recipe: Recipe option, generator: Generator, pores: PoreTargets)
    (additives: Additive[])
    : Electrode =
    let solid = generator.SolidFraction
    let first =
        { generator with
            SolidFraction = solid * (1.0 - (additives |> Array.sumBy _.Share)) }
    let leave (area: Target) : Target =
        { area with Value = Blending.firstArea additives solid area.Value }
    match recipe with
    | Some own ->
        generate
            workers
            note
            { own with
                Generator = first
                SurfaceArea = Option.map leave own.SurfaceArea
                Pores = PoreTargets.None }
    | None -> Structure.generate workers first
    |> Blending.apply workers generator.Seed additives
    |> Filling.apply workers note pores
