/// The rows of the solid-electrolyte interphase in the table of parameters. The defaults are those of O'Kane and others
/// (2022), and z that of Chen and others (2020).
module internal Multibat.Core.SeiParameters

open Multibat.Core.Parameter

[<Literal>]
let ModelKey = "materials.sei.model"

[<Literal>]
let private NoFilm = "none"

[<Literal>]
let private ReactionLimited = "reaction-limited"

[<Literal>]
let private SolventDiffusion = "solvent-diffusion"

/// What limits the film's growth.
[<RequireQualifiedAccess>]
type Law =
    | Reaction
    | SolventDiffusion

let rows: Parameter list =
    let row (name: string, unit: string, meaning: string) (bounds: float * float) (fallback: float) : Parameter =
        extra ($"materials.sei.{name}", unit, meaning) bounds (fun _ -> fallback)
    [ extraChoice (ModelKey, "What limits the film's growth") [| NoFilm; ReactionLimited; SolventDiffusion |]
      |> role Structure
      row ("exchange_current", "A/m²", "j₀ of the reaction-limited law") (0.0, 1e3) 1.5e-7
      row ("potential_V", "V", "Its equilibrium, against lithium") (-1.0, 5.0) 0.4
      row ("solvent_diffusivity", "m²/s", "Through the film") (0.0, 1e-9) 2.5e-22
      row ("solvent_concentration", "mol/m³", "In the electrolyte") (0.0, 1e5) 2636.0
      row ("resistivity", "Ω m", "Of the film") (0.0, 1e10) 2e5
      row ("molar_volume", "m³/mol", "Of the film") (1e-7, 1e-2) 9.585e-5
      row ("initial_thickness", "m", "Of the film") (0.0, 1e-5) 5e-9
      row ("lithium_per_unit", "", "z: the moles of lithium in a mole of film") (0.1, 100.0) 2.0
      row ("activation_energy", "J/mol", "Of its growth, for Arrhenius's law") ActiveParameters.energies 0.0
      row ("reference_temperature_K", "K", "Where the values hold as given") ActiveParameters.temperatures 298.15 ]
    |> List.map optional

/// None if no film grows.
let lawOf (model: CellModel) : Law option =
    match model.Choices.TryFind ModelKey with
    | Some ReactionLimited -> Some Law.Reaction
    | Some SolventDiffusion -> Some Law.SolventDiffusion
    | _ -> None

let isOn (model: CellModel) : bool = (lawOf model).IsSome
