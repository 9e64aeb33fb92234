namespace Multibat.Core

/// The difference in the voltage and in the onset of plating between two models that take the same steps.
[<Sealed>]
type internal OutputGap(rating: Rating) =
    /// The onset counts as reached once either model's least plating overpotential is below this, in volts. A step that
    /// ends at the onset stops just short of zero.
    static let nearOnset = 2e-4

    let mutable voltage = 0.0
    let mutable onset: float option = None

    /// The primary model's last state of charge and least plating overpotential.
    let mutable before: (float * float) option = None

    /// Takes the primary model's step, and the other's potential, current and least plating overpotential. Under a held
    /// voltage, the gap of the currents counts as the volts that would drive it.
    member _.Add(seen: Observation, potential: float, current: float, lowest: float) : unit =
        let own, (empty, full) = seen.Surface.MinOverpotential, rating.Window
        let charge = (seen.Means[rating.NegativeSide] - empty) / (full - empty)
        voltage <- max voltage (abs (potential - seen.Potential) + abs (current - seen.Current) / seen.Conductance)
        if onset.IsNone && min own lowest < nearOnset then
            onset <-
                match before with
                | Some(earlier, higher) when higher > own ->
                    Some(abs ((lowest - own) * (charge - earlier)) / (higher - own))
                | _ -> if max own lowest < 0.0 then Some 0.0 else None
        before <- Some(charge, own)

    member _.Errors: OutputErrors = { Voltage = voltage; Onset = defaultArg onset 0.0 }
