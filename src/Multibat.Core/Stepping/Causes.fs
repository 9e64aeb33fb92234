/// Names what drove a run to one of the cell's voltage bounds.
module internal Multibat.Core.Causes

/// A surface counts as empty or full if its mean stoichiometry is this close to 0 or 1.
let private atEnd = 1e-3

/// The electrolyte counts as dry below this fraction of its initial salt, a little above the width of its barrier.
let private dryShare = 3.0 * Barrier.DryShare

let private exhausted (rating: Rating, model: IModel) (observed: Observation) : (Stop * string) option =
    let surface = observed.Surface
    let onSide (side: int, x: float) : (Stop * string) option =
        let leaving, name =
            if side = 0 then
                observed.Current, "electrode"
            else
                -observed.Current, "counter electrode"
        let where (state: string) : string =
            $"the {name}'s surface is {state} (mean stoichiometry {Require.show x})"
        if leaving > 0.0 && x < atEnd then
            Some(Stop.EmptySurface, where "empty")
        elif leaving < 0.0 && 1.0 - x < atEnd && not (model.Plates side) then
            Some(Stop.FullSurface, where "full")
        else
            None
    surface.Stoichiometry
    |> Array.indexed
    |> Array.tryPick onSide
    |> Option.orElseWith (fun () ->
        if surface.MinSalt < dryShare * rating.InitialSaltConcentration then
            Some(Stop.DryElectrolyte, $"the electrolyte ran dry at {(model.Locate surface.MinSaltAt).Words}")
        else
            None)

let private largestLoss (parts: VoltageParts) : string =
    let name, loss =
        [ "diffusion in the solid", parts.SolidDiffusion
          "the reactions", parts.Reaction
          "the salt's gradient", parts.ElectrolyteConcentration
          "the electrolyte's resistance", parts.ElectrolyteOhmic
          "the solid's resistance", parts.SolidOhmic ]
        |> List.maxBy (snd >> abs)
    $"the open-circuit voltage is %.3f{float parts.OpenCircuit} V, and the largest loss is \
      %.0f{1e3 * abs (float loss)} mV from {name}"

/// Why a run stops at a voltage bound, judged from its last observation.
let atBound (rating: Rating, model: IModel) (limit: Events.LimitEvent) (observed: Observation) : Stop * string =
    let bound =
        match limit.Threshold with
        | Volts(voltage, Some true) -> $"the voltage reached the cell's upper bound of {Require.show voltage} V"
        | Volts(voltage, _) -> $"the voltage reached the cell's lower bound of {Require.show voltage} V"
        | _ -> "a limit was reached"
    match exhausted (rating, model) observed, observed.Parts with
    | Some(stop, cause), _ -> stop, $"{bound}, as {cause}"
    | None, Some parts -> Stop.VoltageBound, $"{bound}, where {largestLoss parts}"
    | None, None ->
        let surfaces = observed.Surface.Stoichiometry |> Array.map (fun x -> $"%.3g{x}") |> String.concat " and "
        Stop.VoltageBound, $"{bound}, at a surface stoichiometry of {surfaces}"
