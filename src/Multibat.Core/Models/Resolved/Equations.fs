namespace Multibat.Core

open Multibat.Core.Simd

/// The finite-volume equations of one implicit step, in A/m² for each node:
///     F h ε (c − history) / Δt + L_D c + Spread_c i = 0        L_σ p + ground · p + Spread_p i = applied
/// p is φ in solids and ψ = φ − β ln(c / c₀) in the electrolyte, which makes migration a source (1 − t₊) i on the
/// sites.
[<Sealed>]
type internal Equations(workers: Workers, layout: Layout, model: CellModel) =
    /// A closed pore with plated lithium starts at this share of the open electrolyte's overpotential against that
    /// lithium. With much more, their coupling would be too stiff to solve.
    static let closedPoreShare = 0.25

    let chemistryAt = Chemistry.byTemperature model
    let mutable chemistry = chemistryAt model.Cell.Temperature
    let heats = ThermalParameters.isOn model
    let slots, sites, mesh, h = layout.Slots, layout.Sites, layout.Mesh, chemistry.VoxelSize

    let byMedium (value: Conduction -> 'T) : 'T[] =
        let values = Array.map value chemistry.Media
        layout.Media |> Loops.map workers (fun medium -> values[int medium])

    let surface = Interface(workers, sites, Reactions.ofModel model, layout.Area)

    /// The reactions' local unknowns on each active site, besides their states: the depletion of the surface, and the
    /// ohmic drop in a film.
    let siteUnknowns =
        [| if chemistry.AccurateSurfaces then
               surface.Values.Depletion
           if surface.Values.FilmDrop.IsValueCreated then
               surface.Values.FilmDrop.Value |]

    let initial () : State =
        let rest = Chemistry.restPotential chemistry
        let working, counter, liquid = rest Body.Working, rest Body.Counter, rest Body.Electrolyte
        let p, firstCounter = Pages.zerosBy<float> workers slots.Potentials, mesh.Middle * mesh.Plane
        Loops.each workers slots.OfNode.Length (fun node ->
            let slot = slots.OfNode[node]
            if layout.Media[slot] <> Medium.Nothing && slot < p.Length then
                p[slot] <-
                    if Chemistry.isLiquid layout.Media[slot] then liquid
                    elif mesh.CellOf node < firstCounter then working
                    else counter)
        // A closed pore rests near the potential of the lithium in it.
        for patch in sites.Patches |> Array.filter (fun patch -> patch.Surface = Surface.Plated) do
            for site in sites.All[patch.First .. patch.Last - 1] do
                if layout.Bodies[site.Liquid] <> Body.Electrolyte then
                    p[site.Liquid] <- p[site.Solid] - closedPoreShare * (p[site.Solid] - liquid)
        { Differential =
            [| byMedium _.Initial
               if heats then
                   Dense.init 1 (fun _ -> float model.Cell.Temperature)
               SiteStates.initial surface chemistry |]
          Potentials = p
          SiteGuesses = Pages.zerosBy workers (siteUnknowns.Length * sites.ActiveEnd) }

    let volumes =
        let shares, own = byMedium (fun medium -> float32 medium.Volume), mesh.Metrics.Volumes
        Loops.each workers own.Length (fun slot -> shares[slot] <- shares[slot] * own[slot])
        shares

    let diffusion, conduction =
        let c = byMedium _.Initial
        let transport (potential: bool) (coefficient: Conduction -> Coefficient option) () : Transport =
            Transport(workers, layout, h, potential, Array.map coefficient chemistry.Media, c)
        workers.Both(transport false _.Diffusivity, transport true (_.Conductivity >> Some))

    let sums =
        let incidence (nodes: int[]) (first: int, last: int) (dense: bool) () : Incidence =
            let inline takes (site: int) : bool =
                site >= first && site < last && sites.Area[site] > 0.0
            let own =
                Loops.init workers (if first < last then sites.Count else 0) (fun site ->
                    if takes site then nodes[site] else -1)
            Incidence(workers, own, slots.Potentials, dense)
        let toActive, toLiquid =
            workers.Both(
                incidence sites.Solid (0, sites.ActiveEnd) chemistry.CutCells,
                incidence sites.Liquid (0, sites.Count) chemistry.CutCells
            )
        { ToActive = toActive
          ToMetal = incidence sites.Solid (sites.ActiveEnd, sites.Count) false ()
          ToLiquid = toLiquid }

    let migration = chemistry.Transference |> Option.map (fun _ -> Migration(workers, layout, conduction, diffusion))
    let terminals = Terminals(workers, layout, chemistry)

    /// The factor of the sites' current in the salt's equation, 1 − t₊. It is a function because it follows the
    /// temperature.
    let saltShare () : float = Sources.share chemistry Field.Salt
    let linearisation =
        Linearisation(workers, surface, sums, (diffusion, conduction, migration), terminals, volumes, saltShare)
    let mutable storage = 0.0

    let addCurrents (mass: Sums) (charge: Sums) : unit =
        let current, drawn = surface.Total.Current, surface.FromSolid.Current
        if surface.BypassesSolid then
            sums.ToActive.AddExactly(current, 1.0, charge)
            sums.ToActive.AddExactly(drawn, 1.0, mass)
        else
            sums.ToActive.AddExactlyTwice(current, 1.0, charge, 1.0, mass)
        sums.ToMetal.AddExactly(current, 1.0, charge)
        sums.ToLiquid.AddExactlyTwice(current, -1.0, charge, saltShare (), mass)

    member _.Layout: Layout = layout
    member _.Chemistry: Chemistry = chemistry
    member _.Surface: Interface = surface
    member _.Diffusion: Transport = diffusion
    member _.Conduction: Transport = conduction
    member _.Terminals: Terminals = terminals
    member _.SiteSums: SiteSums = sums

    /// At the last residual.
    member _.Linearisation: Linearisation = linearisation

    /// F h / Δt of the last residual.
    member _.Storage: float = storage

    /// The cell at rest.
    member _.Initial() : State = initial ()

    /// Whether the temperature changes. It is then the first entry of a state's second array.
    member _.Heats: bool = heats

    /// Sets the cell's temperature in kelvin, from the next residual on.
    member _.SetTemperature(temperature: float) : unit =
        chemistry <- chemistryAt (temperature * 1.0<K>)
        diffusion.SetLaws(chemistry.Media |> Array.map _.Diffusivity)
        conduction.SetLaws(chemistry.Media |> Array.map (_.Conductivity >> Some))

    /// Copies the concentrations and the jump of potential from the nodes to their sites.
    member _.Gather(state: State) : unit =
        let piece (first: int) (last: int) : unit =
            let c, p, solid, liquid, values =
                state.Differential[0], state.Potentials, sites.Solid, sites.Liquid, surface.Values
            let ofSolid, ofLiquid, jump = values.Solid, values.Liquid, values.PotentialJump
            over first (min last sites.ActiveEnd) (fun site -> store ofSolid site (Gather.Doubles(c, solid, site)))
            over first last (fun site ->
                store ofLiquid site (Gather.Doubles(c, liquid, site))
                store jump site (Gather.Doubles(p, solid, site) - Gather.Doubles(p, liquid, site)))
        workers.Ranges(sites.Count, SiteBlock.Size, piece)

    /// Starts a solve from a state's guesses, so that it does not depend on the solves before it.
    member this.Begin(history: State, step: TimeStep, state: State) : unit =
        if surface.BeginsWithValues then
            this.Gather state
        surface.Begin(Sources.conditions chemistry history step, state.SiteStates)
        for k, own in Array.indexed siteUnknowns do
            System.Array.Copy(state.SiteGuesses, k * sites.ActiveEnd, own, 0, sites.ActiveEnd)

    /// Predicts the sites' depletions and film drops from the linearisation, after `share` times an update has been
    /// subtracted. The sites' own iterations then start next to their solutions.
    member _.PredictSites(update: float32[][], share: float) : unit =
        let values = surface.Values
        let predict (slopes: SiteSlopes, currents: Currents) (resistance: float[]) (target: float[]) : unit =
            slopes.Predict(workers, update[0], update[1])
            let piece (first: int) (last: int) : unit =
                let current, changes = currents.Current, slopes.Changes
                over first last (fun i ->
                    store target i (load resistance i * (load current i - loadWide changes i * share)))
            workers.Ranges(sites.ActiveEnd, Loops.Grain, piece)
        if values.DepletionResistance.IsValueCreated then
            predict (linearisation.FromSolid, surface.FromSolid) values.DepletionResistance.Value values.Depletion
        if values.FilmDrop.IsValueCreated then
            predict (linearisation.Total, surface.Total) values.FilmResistance.Value values.FilmDrop.Value

    /// Keeps what the reactions have solved for in a state, from which later steps take their guesses.
    member _.KeepGuesses(state: State) : unit =
        for k, own in Array.indexed siteUnknowns do
            System.Array.Copy(own, 0, state.SiteGuesses, k * sites.ActiveEnd, sites.ActiveEnd)

    /// Evaluates the reactions at a state as it is, without the balance of charge, and sets its sites' states.
    member this.React(history: State, step: TimeStep, state: State) : unit =
        this.Gather state
        surface.Begin(Sources.conditions chemistry history step, state.SiteStates)
        surface.Evaluate(Sources.conditions chemistry history step, state.SiteStates)

    /// The residuals of lithium and charge, once the reactions are evaluated. It also fixes the linearisation.
    /// False if a transport coefficient is not positive.
    member _.Residual(history: State, step: TimeStep, state: State, mass: Sums, charge: Sums) : bool =
        let c, p = state.Differential[0], state.Potentials
        storage <- Constants.Faraday * h / step.Dt
        let valid = diffusion.Update(c, c) && conduction.Update(c, p)
        diffusion.Laplacian.ApplyDouble(storage, volumes, history.Differential[0], c, mass)
        conduction.Laplacian.ApplyDouble(0.0, volumes, [||], p, charge)
        migration |> Option.iter _.Add(chemistry, c, p, mass)
        terminals.AddResidual(step.Boundary, p, charge)
        addCurrents mass charge
        linearisation.TakeSlopes()
        valid
