/// Reads the observed quantities off a model's reacting surface.
module internal Multibat.Core.Observe

open Multibat.Core.Simd

/// The least of the values from first up to last that pass the test, and its index.
let inline least
    (values: float[])
    (first: int)
    (last: int)
    ([<InlineIfLambda>] test: int -> bool)
    : struct (float * int) =
    let mutable best = infinity
    let mutable at = first
    // Patches are padded, so a whole vector can be read at each step.
    for start in first .. System.Numerics.Vector<float>.Count .. last - 1 do
        if System.Numerics.Vector.LessThanAny(load values start, System.Numerics.Vector<float> best) then
            for site in start .. min last (start + System.Numerics.Vector<float>.Count) - 1 do
                if values[site] < best && test site then
                    best <- values[site]
                    at <- site
    best, at

/// The least plating overpotential on the negative electrode, and its site.
let lowestOverpotential (chemistry: Chemistry) (surface: Interface) : struct (float * int) =
    let mutable lowest = struct (infinity, 0)
    for patch in surface.Sites.Patches do
        if patch.Side = chemistry.NegativeSide && patch.Surface <> Surface.Foil then
            let struct (value, site), struct (known, _) =
                least surface.Values.Overpotential patch.First patch.Last (fun _ -> true), lowest
            if value < known then
                lowest <- struct (value, site)
    lowest

let extremes (chemistry: Chemistry) (surface: Interface) : Extremes =
    let sites, values = surface.Sites, surface.Values
    let currentWeight, area = sites.CurrentWeight, sites.Area
    let stoichiometry = Array.create chemistry.Sides 0.5
    let struct (lowest, lowestAt) = lowestOverpotential chemistry surface
    for patch in sites.Patches do
        if patch.Surface = Surface.Active && patch.Material = patch.Side then
            let inline weight (i: int) =
                System.Numerics.Vector.Abs(load currentWeight i) * load area i
            let whole = total patch.First patch.End weight
            if whole > 0.0 then
                let sum =
                    total patch.First patch.End (fun i -> weight i * (load values.Solid i - load values.Depletion i))
                stoichiometry[patch.Side] <- sum / whole / float chemistry.Actives[patch.Material].MaxConcentration
    let struct (salt, driest) = least values.Liquid 0 sites.Count (fun site -> currentWeight[site] <> 0.0)
    { MinOverpotential = lowest
      MinOverpotentialAt = sites.Solid[lowestAt]
      MinSalt = salt
      MinSaltAt = sites.Liquid[driest]
      Stoichiometry = stoichiometry }

/// The observation of a solved state, from the first collector's potential and each material's mean concentration.
let state
    (chemistry: Chemistry)
    (surface: Interface)
    (buried: float)
    (potential: float, means: float[])
    (state: State)
    : Observation =
    { Current = surface.CurrentDensity
      Conductance = surface.Steepness * chemistry.HalfInverseThermalVoltage
      Potential = potential
      Means = Array.init chemistry.Sides (fun side -> Chemistry.meanOf chemistry side (Array.get means))
      Plated = SiteStates.metal surface chemistry buried state.SiteStates
      Dead =
        SiteStates.held surface Film.Dead state.SiteStates * chemistry.VoxelSize ** 3.0
        / Rating.lithiumOf chemistry chemistry.NegativeSide
      Surface = extremes chemistry surface
      Parts = None }

/// The mean of a value over a patch's connected surface.
let inline meanOver (workers: Workers) (sites: Sites) (patch: Patch) ([<InlineIfLambda>] value: int -> float) : float =
    let weight, area, first = sites.CurrentWeight, sites.Area, patch.First
    Loops.sum workers (patch.Last - first) (fun k -> weight[first + k] * area[first + k] * value (first + k))
    / total first patch.End (fun i -> load weight i * load area i)

/// Splits the first collector's potential. On each side φ_solid = ψ + β ln(c / c₀) + U + η holds site by site, and so
/// for the means over the connected surface; the two sides' difference leaves only the solids' ohmic drop. `levels`
/// gives a patch's means of φ_solid and ψ.
let parts
    (chemistry: Chemistry)
    (surface: Interface)
    (levels: Patch -> float * float)
    (means: float[])
    (potential: float, polarity: float)
    : VoltageParts =
    let sites, values = surface.Sites, surface.Values
    let onSide (side: int) : float[] =
        let isConnected (patch: Patch) : bool =
            patch.Side = side
            && System.MemoryExtensions.ContainsAnyExcept(
                System.ReadOnlySpan(sites.CurrentWeight, patch.First, patch.End - patch.First),
                0.0
            )
        let patch = sites.Patches |> Array.find isConnected
        let inline size (i: int) : System.Numerics.Vector<float> =
            load sites.CurrentWeight i * load sites.Area i
        let whole = total patch.First patch.End size
        let mean (own: float[]) : float =
            total patch.First patch.End (fun i -> size i * load own i) / whole
        let bulk, ocv, film =
            if patch.Surface = Surface.Active then
                let own = chemistry.Materials[patch.Material]
                let x = means[patch.Material] / float own.Material.MaxConcentration
                Barrier.potential own.Material.Ocv x
                + (own.Hysteresis |> Option.fold (fun _ loop -> loop.Gap.At x * mean values.Branches.Value.Share) 0.0),
                mean values.Ocv,
                (if values.FilmDrop.IsValueCreated then mean values.FilmDrop.Value else 0.0)
            else
                0.0, 0.0, 0.0
        let delta, (solid, liquid) = mean values.Overpotential + film, levels patch
        [| bulk; ocv - bulk; delta - ocv; solid - liquid - delta; liquid |]
    let split = Array.map2 (fun working counter -> polarity * (working - counter) * 1.0<V>) (onSide 0) (onSide 1)
    { OpenCircuit = split[0]
      SolidDiffusion = split[1]
      Reaction = split[2]
      ElectrolyteConcentration = split[3]
      ElectrolyteOhmic = split[4]
      SolidOhmic = polarity * potential * 1.0<V> - Array.sum split }
