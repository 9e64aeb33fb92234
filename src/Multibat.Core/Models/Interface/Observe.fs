/// What a model shows of its reacting surface.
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
    for site in first .. last - 1 do
        if values[site] < best && test site then
            best <- values[site]
            at <- site
    best, at

let extremes (chemistry: Chemistry) (surface: Interface) : Extremes =
    let sites, values = surface.Sites, surface.Values
    let carries, area = sites.CurrentWeight, sites.Area
    let stoichiometry = Array.create chemistry.Sides 0.5
    let mutable lowest = infinity
    let mutable lowestAt = 0
    for patch in sites.Patches do
        if patch.Side = chemistry.NegativeSide && patch.Surface <> Surface.Foil then
            let struct (value, site) = least values.Overpotential patch.First patch.Last (fun _ -> true)
            if value < lowest then
                lowest <- value
                lowestAt <- sites.Solid[site]
        if patch.Surface = Surface.Active && patch.Material = patch.Side then
            let inline weight (i: int) =
                System.Numerics.Vector.Abs(load carries i) * load area i
            let whole = total patch.First patch.End weight
            if whole > 0.0 then
                let sum =
                    total patch.First patch.End (fun i -> weight i * (load values.Solid i - load values.Depletion i))
                stoichiometry[patch.Side] <- sum / whole / float chemistry.Actives[patch.Material].MaxConcentration
    let struct (salt, driest) = least values.Liquid 0 sites.Count (fun site -> carries[site] <> 0.0)
    { MinOverpotential = lowest
      MinOverpotentialAt = lowestAt
      MinSalt = salt
      MinSaltAt = sites.Liquid[driest]
      Stoichiometry = stoichiometry }

/// What a solved state shows, from the first collector's potential and each material's mean concentration.
let state
    (chemistry: Chemistry)
    (surface: Interface)
    (buried: float)
    (potential: float, means: float[])
    (state: State)
    : Observation =
    { Current = surface.Carried
      Conductance = surface.Steepness * chemistry.HalfInverseThermalVoltage
      Potential = potential
      Means = Array.init chemistry.Sides (fun side -> Chemistry.meanOf chemistry side (Array.get means))
      Plated = SiteStates.metal surface chemistry buried state.SiteStates
      Surface = extremes chemistry surface
      Parts = None }
