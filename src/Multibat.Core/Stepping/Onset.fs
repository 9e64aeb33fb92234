/// When and where lithium starts to plate.
module internal Multibat.Core.Onset

/// The onset, once a reading shows it, placed on the straight line from the reading before.
let find
    (model: IModel)
    (position: Position)
    (before: Reading option)
    (now: Reading)
    (seen: Observation)
    (limitMet: bool)
    : PlatingOnset option =
    if position.Onset.IsSome || not (now.Overpotential < 0.0 || limitMet) then
        position.Onset
    else
        let earlier = defaultArg before now
        let back =
            if earlier.Overpotential > 0.0 && not limitMet then
                now.Overpotential / (now.Overpotential - earlier.Overpotential)
            else
                0.0
        let place = model.Locate seen.Surface.MinOverpotentialAt
        Some
            { Time = (now.Time + back * (earlier.Time - now.Time)) * 1.0<s>
              StateOfCharge = now.StateOfCharge + back * (earlier.StateOfCharge - now.StateOfCharge)
              Voxel = place.Voxel
              Depth = place.Depth }
