/// What a model shows of its reacting faces.
module internal Multibat.Core.Surface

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
    for face in first .. last - 1 do
        if values[face] < best && test face then
            best <- values[face]
            at <- face
    best, at

let observe (chemistry: Chemistry) (reactions: Reactions) : Extremes =
    let faces, rates = reactions.Faces, reactions.Rates
    let crossing, area = faces.Crossing, faces.Area
    let stoichiometry = Array.create chemistry.Actives.Length 0.5
    let mutable lowest = infinity
    let mutable lowestAt = 0
    for segment in faces.Segments do
        if segment.Side = chemistry.NegativeSide && segment.Reaction <= Reaction.Stripping then
            let struct (value, face) = least rates.Overpotential segment.First segment.Last (fun _ -> true)
            if value < lowest then
                lowest <- value
                lowestAt <- faces.Solid[face]
        if segment.Reaction = Reaction.Intercalation then
            let inline weight (i: int) =
                System.Numerics.Vector.Abs(load crossing i) * load area i
            let whole = total segment.First segment.End weight
            if whole > 0.0 then
                let sum = total segment.First segment.End (fun i -> weight i * (load rates.Solid i - load rates.Drop i))
                stoichiometry[segment.Side] <- sum / whole / float chemistry.Actives[segment.Side].MaxConcentration
    let struct (salt, driest) = least rates.Liquid 0 faces.Count (fun face -> crossing[face] <> 0.0)
    { MinOverpotential = lowest
      MinOverpotentialAt = lowestAt
      MinSalt = salt
      MinSaltAt = faces.Liquid[driest]
      Stoichiometry = stoichiometry }

let plates (faces: Faces) (side: int) : bool =
    faces.Segments |> Array.exists (fun segment -> segment.Side = side && segment.Stores.Length > 1)
