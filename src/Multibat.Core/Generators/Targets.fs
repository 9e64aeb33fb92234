/// Draws a coating, and changes its particles until it meets its targets.
module internal Multibat.Core.Targets

open System

/// A search ends once it misses its target by at most this fraction.
let private aim = 0.01

/// A surface area that misses its target by more than this fraction is out of reach.
let private tolerance = 0.03

/// The largest anisotropy that the search for a transport efficiency gives the particles.
let private flattest = 3.0

/// The largest anisotropy that the search for a surface area gives them, which is the most that a generator accepts.
let private mostAnisotropy = 4.0

/// The transport efficiency falls about as this power of the anisotropy.
let private flatteningPower = 0.75

/// The geometry is refined until it has this many voxels along a particle's radius.
let private voxelsPerRadius = 8.0

/// With narrow necks, it is instead refined until it has this many voxels across a slit.
let private voxelsPerSlit = 1.6

/// Unless the recipe says otherwise, at most this many voxels of the geometry lie along one of the electrode's.
let private finest = 4

/// The recipe as the search starts from it. With targets, particles have narrow necks, which leave them their surface.
let private initial (recipe: Recipe) : Recipe =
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
    (initial recipe).Generator.ParticleRadius

/// The number of voxels of the geometry along the edge of one of the electrode's.
let fineness (recipe: Recipe) : int =
    let first = initial recipe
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
    Generator.validate (initial recipe).Generator
    Grid.require "electrode.size" "Generating" Generator.bytesPerVoxel (refined (fineness recipe) recipe.Generator).Size

/// A recipe, drawn on its finest voxels.
type private Drawn = { Recipe: Recipe; Electrode: Electrode; Area: Lazy<float> }

/// A box of a few particles can miss its solid fraction by chance, and is then drawn again. All attempts together fill
/// at most this volume, in cubed particle radii.
let private attemptBudget = 2000.0

/// The first search for the solid fraction starts at this multiple of the generator's nominal filling.
let private startFactor = 1.1

/// That multiple rises by this much if all necks are narrow, as the slits remove solid.
let private startFactorForNecks = 0.3

/// The largest ratio of particle volume to cell volume that is tried.
let private highestFilling = 3.0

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
        let volume = float generator.Size.Count * (generator.VoxelSize / generator.ParticleRadius) ** 3.0
        let attempts = Math.Clamp(int (attemptBudget / volume), 1, Structure.mostAttempts)
        let start =
            defaultArg
                last.Value
                (Realisation.filling generator * (startFactor + startFactorForNecks * arrangement.NarrowNecks))
        let found = Structure.find generator (attempts, trials) (start, highestFilling)
        last.Value <- Some found.Filling
        let electrode = Structure.electrodeOf workers (generator, arrangement.Periodic) found (Structure.ownersOf found)
        { Recipe = recipe
          Electrode = electrode
          Area = lazy (float (Analysis.activeArea workers electrode)) }

/// The search by radius draws at most this many structures.
let private mostRadiusDraws = 8

/// It keeps the radius at or above this multiple of the first.
let private leastRadiusFactor = 0.4

/// It keeps the radius at or below this multiple of the first.
let private mostRadiusFactor = 2.5

/// Meets a surface area by changing the radius, to which the area is nearly inversely proportional. Returns all that
/// was drawn, the last first.
let private byRadius (draw: Recipe -> Drawn) (wanted: float) (first: Drawn) : Drawn list =
    let rec search (tried: Drawn list) : Drawn list =
        if abs (tried.Head.Area.Value / wanted - 1.0) <= aim || tried.Length = mostRadiusDraws then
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
                    leastRadiusFactor * float generator.ParticleRadius,
                    mostRadiusFactor * float generator.ParticleRadius
                )
            search (draw { first.Recipe with Recipe.Generator.ParticleRadius = next * 1.0<m> } :: tried)
    search [ first ]

/// The search by shape draws at most this many structures.
let private mostShapeDraws = 10

/// Meets a surface area at a fixed radius. The area rises with one shape parameter, `place`. From −1 to 0, round
/// particles become as flat as those of `first`; from 0 to 1 their necks narrow; and from 1 to 2 they become flatter
/// still. The search brackets the target, and then narrows the bracket by regula falsi. If the target is out of reach,
/// both ends are drawn, to report the reachable range.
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
        if abs (miss tried.Head) <= aim || tried.Length >= mostShapeDraws then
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

/// The search for a transport efficiency aims at this multiple of its target, as an unresolved binder can only lower
/// it.
let private transportMargin = 1.05

/// If it needs an anisotropy below this, the particles stay round.
let private leastFlattening = 1.1

/// It tries this many anisotropies before it falls back on round particles.
let private flatteningTries = 2

/// Flattens the particles until the transport efficiency, with the unresolved binder that the porosity asks for, is
/// just above its target. The binder's own efficiency is then lowered to make up the rest.
let private towardsTransport (workers: Workers) (draw: Recipe -> Drawn) (first: Drawn) : Drawn list =
    let recipe = first.Recipe
    let efficiency (drawn: Drawn) : float =
        Efficiency.ofPores workers drawn.Electrode (0.0, 0.0)
    match recipe.Pores.TransportEfficiency with
    | Some target when not recipe.KeepsAnisotropy ->
        let wanted =
            transportMargin * target.Value
            / Filling.openShare recipe.Pores (1.0 - recipe.Generator.SolidFraction) ** Filling.bruggemanExponent
        let rec search (last: Drawn) (tries: int) : Drawn list =
            let anisotropy = last.Recipe.Generator.Anisotropy * (efficiency last / wanted) ** (1.0 / flatteningPower)
            let next =
                if tries = 0 || anisotropy < leastFlattening then
                    1.0
                else
                    min flattest anisotropy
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
        search first flatteningTries
    | _ -> towardsArea draw first

/// Generates the coating of a recipe. `note` receives diagnostics that say how the targets were met.
let generate (workers: Workers) (note: Diagnostic -> unit) (recipe: Recipe) : Electrode =
    validate recipe
    let times, first, draw = fineness recipe, initial recipe, drawer workers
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
