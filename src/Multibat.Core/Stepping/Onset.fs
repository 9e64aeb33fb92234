/// When and where lithium starts to plate.
module internal Multibat.Core.Onset

/// The onset of plating, once a reading shows it. It is interpolated linearly from the reading before.
let find
    (model: IModel)
    (integrator: IntegratorState)
    (before: Reading option)
    (now: Reading)
    (observed: Observation)
    (limitMet: bool)
    : PlatingOnset option =
    if integrator.Onset.IsSome || not (now.Overpotential < 0.0 || limitMet) then
        integrator.Onset
    else
        let earlier = defaultArg before now
        let back =
            if earlier.Overpotential > 0.0 && not limitMet then
                now.Overpotential / (now.Overpotential - earlier.Overpotential)
            else
                0.0
        let place = model.Locate observed.Surface.MinOverpotentialAt
        Some
            { Time = (now.Time + back * (earlier.Time - now.Time)) * 1.0<s>
              StateOfCharge = now.StateOfCharge + back * (earlier.StateOfCharge - now.StateOfCharge)
              Voxel = place.Voxel
              Depth = place.Depth }

/// Dead lithium can be detected from this share of the electrode's capacity (Konz and others 2023).
[<Literal>]
let DetectableShare = 5e-4

/// The state of charge at which the dead lithium of a time series first reaches an amount. It starts to grow with the
/// square of the time, so its root is interpolated.
let detectable (amount: float) (dead: float[]) (stateOfCharge: float[]) : float option =
    dead
    |> Array.tryFindIndex (fun value -> value >= amount)
    |> Option.map (fun now ->
        let before = max 0 (now - 1)
        let low, high = sqrt (max 0.0 dead[before]), sqrt dead[now]
        let back = if high > low then (high - sqrt amount) / (high - low) else 0.0
        stateOfCharge[now] + back * (stateOfCharge[before] - stateOfCharge[now]))

/// That amount for a cell, in mol.
let detectableAmount (model: CellModel) : float =
    let chemistry = Chemistry.ofModel model
    DetectableShare * Rating.lithiumOf chemistry chemistry.NegativeSide
