namespace Multibat.Core

open System
open System.Text.RegularExpressions

/// What a side reaction sees of one place on the active material. It is valid only during the call that gets it.
[<Sealed>]
type Site internal (reaction: string, names: string[], values: float[]) =
    let inputs = Array.zeroCreate<float> 4

    /// The overpotential, the electrolyte's concentration, the stoichiometry and the temperature.
    member internal _.Inputs: float[] = inputs

    /// The states, then the parameters.
    member internal _.Values: float[] = values

    /// Δ = φ_solid − φ_electrolyte, the potential against lithium.
    member _.Potential: float<V> = inputs[0] * 1.0<V>

    member _.ElectrolyteConcentration: float<mol / m^3> = inputs[1] * 1.0<mol / m^3>

    /// Of the active material's surface.
    member _.Stoichiometry: float = inputs[2]

    member _.Temperature: float<K> = inputs[3] * 1.0<K>

    /// R T / F.
    member _.ThermalVoltage: float<V> = Constants.Gas * inputs[3] / Constants.Faraday * 1.0<V>

    /// A state or a parameter of the reaction.
    member _.Item
        with get (name: string): float =
            match Array.IndexOf(names, name) with
            | -1 ->
                Require.fail
                    $"reactions.{reaction}"
                    $"reads \"{name}\", which it does not declare. Add it with withState or withParameter."
            | place -> values[place]

type internal SiteState =
    { Name: string
      Unit: string
      Initial: float
      Derivative: Site -> float<A / m^2> -> float }

type internal SiteOutput = { Column: string; Value: Site -> float }

type internal SideReactionParts =
    { Name: string
      Rate: Site -> float<A / m^2>
      OnPositive: bool
      States: SiteState list
      Parameters: (string * float) list
      Outputs: SiteOutput list }

/// A reaction of the user's own, beside intercalation on the active material. It takes an electron from the solid and
/// a lithium ion from the electrolyte for each unit of cathodic charge, and holds that lithium.
[<Sealed>]
type SideReaction internal (parts: SideReactionParts) =
    member internal _.Parts: SideReactionParts = parts

    member _.Name: string = parts.Name

    /// The columns that it adds to the time series: its lithium, its current over the cell's cross-section, and the
    /// means of its states and outputs over the surface.
    member _.Columns: string list =
        [ yield! [ "lithium_mol"; "current_A_m2" ]
          for state in parts.States -> if state.Unit = "" then state.Name else $"{state.Name}_{state.Unit}"
          for output in parts.Outputs -> output.Column ]
        |> List.map (fun column -> $"{parts.Name}_{column}")

    /// A site with the initial states, for one thread.
    member internal _.NewSite() : Site =
        let named = (parts.States |> List.map (fun state -> state.Name, state.Initial)) @ parts.Parameters
        Site(parts.Name, named |> List.map fst |> Array.ofList, named |> List.map snd |> Array.ofList)

    /// A digest of its columns and of its functions' values at some sites, which tells two reactions of one name apart.
    member internal this.Digest: string =
        let site = this.NewSite()
        [| for k in 0..40 do
               let share = float k / 40.0
               [| 5.0 * share * share - 0.2; 200.0 + 2e3 * share; 0.98 - 0.96 * share; 260.0 + 60.0 * share |]
                   .CopyTo(site.Inputs, 0)
               parts.States
               |> List.iteri (fun j state -> site.Values[j] <- state.Initial * (1.0 + share) + 1e-9 * share)
               let current = parts.Rate site
               yield! [ float current; (if parts.OnPositive then 1.0 else 0.0) ]
               for state in parts.States -> state.Derivative site current
               for output in parts.Outputs -> output.Value site |]
        |> Seq.append (String.concat " " this.Columns |> Seq.map float)
        |> Digest.ofNumbers

/// Makes side reactions. Multibat differentiates their functions, and solves each site's states with the time step.
/// The functions must be pure and smooth, as many threads call them.
/// <example><code>
/// SideReaction.create "sei" (fun site -> -1e-3&lt;A/m^2&gt; * exp (-site["thickness"] / 5e-9))
/// |> SideReaction.withState "thickness" "m" 1e-9 (fun _ current -> -float current * 1e-9)
/// </code></example>
[<CompilationRepresentation(CompilationRepresentationFlags.ModuleSuffix)>]
module SideReaction =

    let private word = Regex @"^[A-Za-z][A-Za-z0-9_]*\z"

    let private requireWord (name: string) : unit =
        if not (word.IsMatch name) then
            Require.fail "reactions" $"cannot use the name \"{name}\". Use a letter, then letters, digits and _."

    let private changed (parts: SideReactionParts) : SideReaction =
        let reaction = SideReaction parts
        let names = List.map (fun (state: SiteState) -> state.Name) parts.States @ List.map fst parts.Parameters
        for name in names @ reaction.Columns do
            requireWord name
        for group in [ names; reaction.Columns ] do
            for name, _ in group |> List.countBy _.ToLowerInvariant() |> List.filter (fun (_, count) -> count > 1) do
                Require.fail $"reactions.{parts.Name}" $"declares \"{name}\" twice. Rename one."
        reaction

    /// A reaction on the negative electrode, or a half cell's only one. `rate` is its current density on the reacting
    /// surface: negative where it consumes lithium.
    let create (name: string) (rate: Site -> float<A / m^2>) : SideReaction =
        requireWord name
        changed
            { Name = name
              Rate = rate
              OnPositive = false
              States = []
              Parameters = []
              Outputs = [] }

    /// Adds a state s at each site, with ds/dt = derivative site current. It is an amount, a thickness or a share,
    /// and never negative. The unit ends its column's name, as in "m" or "mol_m2".
    let withState
        (name: string)
        (unit: string)
        (initial: float)
        (derivative: Site -> float<A / m^2> -> float)
        (reaction: SideReaction)
        : SideReaction =
        Require.within $"reactions.{reaction.Name}.{name}" 0.0 1e300 initial
        let state = { Name = name; Unit = unit; Initial = initial; Derivative = derivative }
        changed { reaction.Parts with States = reaction.Parts.States @ [ state ] }

    /// Adds a number that has the key reactions.{reaction}.{name}, and so can be set and swept.
    let withParameter (name: string) (value: float) (reaction: SideReaction) : SideReaction =
        changed { reaction.Parts with Parameters = reaction.Parts.Parameters @ [ name, value ] }

    /// Adds a column with the mean of a value over the reacting surface.
    let withOutput (column: string) (value: Site -> float) (reaction: SideReaction) : SideReaction =
        changed
            { reaction.Parts with
                Outputs = reaction.Parts.Outputs @ [ { Column = column; Value = value } ] }

    /// Moves the reaction to a full cell's positive electrode.
    let onPositiveElectrode (reaction: SideReaction) : SideReaction =
        SideReaction { reaction.Parts with OnPositive = true }

    /// The Butler-Volmer law, i = i₀ (exp(α_a F η / R T) − exp(−α_c F η / R T)) with η = Δ − equilibrium.
    let butlerVolmer
        (anodic: float, cathodic: float)
        (exchange: float<A / m^2>)
        (equilibrium: float<V>)
        (site: Site)
        : float<A / m^2> =
        let x = (site.Potential - equilibrium) / site.ThermalVoltage
        exchange * (exp (anodic * x) - exp (-cathodic * x))
