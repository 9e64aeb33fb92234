/// The columns of a time series. docs/outputs.md explains them; their names never change.
module internal Multibat.Core.Columns

let private part (value: VoltageParts -> float<V>) (step: Step) : float =
    step.Parts |> Option.fold (fun _ parts -> float (value parts)) nan

let ofSteps: (string * (Step -> float)) list =
    [ "time_s", _.Time >> float
      "step", _.ProtocolStep >> float
      "current_density_A_m2", _.CurrentDensity >> float
      "voltage_V", _.Voltage >> float
      "transferred_charge_Ah", (fun step -> float step.TransferredCharge / 3600.0)
      "mean_active_concentration_mol_m3", _.MeanActiveConcentration >> float
      "plated_lithium_mol", _.PlatedLithium >> float
      "min_plating_overpotential_V", _.MinPlatingOverpotential >> float
      "state_of_charge", _.StateOfCharge
      "open_circuit_voltage_V", part _.OpenCircuit
      "solid_diffusion_overpotential_V", part _.SolidDiffusion
      "reaction_overpotential_V", part _.Reaction
      "electrolyte_concentration_overpotential_V", part _.ElectrolyteConcentration
      "electrolyte_ohmic_overpotential_V", part _.ElectrolyteOhmic
      "solid_ohmic_overpotential_V", part _.SolidOhmic ]

/// The columns that follow those of a step's record, before the reactions' own.
let further: string list = [ "cell_current_A"; "cell_charge_Ah"; "cycle" ]

/// The values of `further`, from a current density and its integral. A discharge is positive.
let ofCell (rating: Rating) (cycle: int) (density: float) (charge: float) : float[] =
    let area = -rating.Polarity * rating.RealArea.Value
    [| 0.0 + area * density; 0.0 + area * charge / 3600.0; float cycle |]

/// Refuses further columns that would hide one of these, or each other.
let requireNew (names: string list) : unit =
    for name, count in "run_id" :: List.map fst ofSteps @ further @ names |> List.countBy _.ToLowerInvariant() do
        if count > 1 then
            Require.fail "reactions" $"give a second column {name}. Rename the reaction, its state or its output."
