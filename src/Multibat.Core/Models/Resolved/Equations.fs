namespace Multibat.Core

open Multibat.Core.Simd

/// The slopes of some sites' currents in single precision, and room for the changes that they predict.
[<Sealed>]
type internal Linearised(sites: Sites, currents: Currents) =
    let count = currents.Current.Length
    let perSite () : float32[] = Pages.zeros sites.Count
    let conductance, solidSlope, liquidSlope, changes = perSite (), perSite (), perSite (), perSite ()

    member _.Conductance: float32[] = conductance
    member _.SolidSlope: float32[] = solidSlope
    member _.Changes: float32[] = changes

    member _.Take(team: Team) : unit =
        let piece (first: int) (last: int) : unit =
            for source, target in
                [| currents.Conductance, conductance
                   currents.LiquidSlope, liquidSlope
                   currents.SolidSlope, solidSlope |] do
                narrow source target first (min last source.Length)
        team.Ranges(count, Loops.Grain, piece)

    member _.Predict(team: Team, dc: float32[], dp: float32[]) : unit =
        let piece (first: int) (last: int) : unit =
            let solid, liquid, changes = sites.Solid, sites.Liquid, changes
            let byJump, bySolid, byLiquid = conductance, solidSlope, liquidSlope
            for site in first .. last - 1 do
                let s, l = at solid site, at liquid site
                put
                    changes
                    site
                    (at byJump site * (at dp s - at dp l) + at bySolid site * at dc s + at byLiquid site * at dc l)
        team.Ranges(count, Loops.Grain, piece)

module private SiteScatter =

    /// Adds the sites' currents to their nodes' equations, through `mass slot value` and `charge slot value`. `drawn`
    /// is the part that the solid gives.
    let inline add
        (team: Team)
        (toSolid: Scatter, toLiquid: Scatter, activeEnd: int)
        (current: 'T[], drawn: 'T[], saltShare: 'T)
        ([<InlineIfLambda>] mass: int -> 'T -> unit)
        ([<InlineIfLambda>] charge: int -> 'T -> unit)
        : unit =
        Scatter.run team toSolid (fun slot site ->
            charge slot current[site]
            if site < activeEnd then
                mass slot drawn[site])
        Scatter.run team toLiquid (fun slot site ->
            charge slot -current[site]
            mass slot (saltShare * current[site]: 'T))

/// The finite-volume equations of one implicit step, in A/m² for each node, with their Jacobian:
///     F h ε (c − history) / Δt + L_D c + Spread_c i = 0        L_σ p + ground · p + Spread_p i = applied
/// p is φ in solids and ψ = φ − β ln(c / c₀) in the electrolyte, which makes migration a source (1 − t₊) i on the
/// sites.
[<Sealed>]
type internal Equations(team: Team, layout: Layout, model: CellModel) =
    let mutable chemistry = Chemistry.ofModel model
    let heats = ThermalParameters.isOn model
    let size, sites, h = layout.Lattice.Size, layout.Sites, chemistry.VoxelSize
    let inlet, mesh = layout.Inlet, layout.Mesh

    let byMedium (value: Conduction -> 'T) : 'T[] =
        let values = Array.map value chemistry.Media
        layout.Media |> Loops.map team (fun medium -> values[int medium])

    let surface = Interface(team, sites, Reactions.ofModel model, layout.Area)

    let initial () : State =
        let rest = Chemistry.restPotential chemistry
        let working, counter, liquid = rest Body.Working, rest Body.Counter, rest Body.Electrolyte
        let p, slots, firstCounter = Pages.zerosBy<float> team size, layout.Lattice.Slots, mesh.Middle * mesh.Plane
        Loops.each team slots.Length (fun node ->
            let medium = layout.Media[slots[node]]
            if medium <> Medium.Nothing then
                p[slots[node]] <-
                    if Chemistry.isLiquid medium then liquid
                    elif mesh.CellOf node < firstCounter then working
                    else counter)
        // A closed pore rests near the potential of the lithium in it. Far from that, their tie would be too stiff to
        // solve.
        for patch in sites.Patches |> Array.filter (fun patch -> patch.Surface = Surface.Plated) do
            for site in sites.All[patch.First .. patch.Last - 1] do
                if layout.Bodies[site.Liquid] <> Body.Electrolyte then
                    p[site.Liquid] <- p[site.Solid] - 0.25 * (p[site.Solid] - liquid)
        { Differential =
            [| byMedium _.Initial
               if heats then
                   Dense.init 1 (fun _ -> float model.Cell.Temperature)
               SiteStates.initial surface chemistry |]
          Potentials = p }

    let volume =
        let shares = byMedium (fun medium -> float32 medium.Volume)
        Loops.each team mesh.Volumes.Length (fun slot -> shares[slot] <- shares[slot] * mesh.Volumes[slot])
        shares

    let diffusion, conduction =
        let c = byMedium _.Initial
        let transport (potential: bool) (coefficient: Conduction -> Coefficient option) () : Transport =
            Transport(team, layout, h, potential, Array.map coefficient chemistry.Media, c)
        team.Both(transport false _.Diffusivity, transport true (_.Conductivity >> Some))

    /// By column: the conductance between a collector's outer node and a fixed potential.
    let terminals =
        let perArea = chemistry.Media[int Medium.Collector].Conductivity.Property.At 0.0 / (mesh.TerminalDepth * h)
        mesh.Columns |> Array.map (fun area -> float32 (perArea * area))

    /// The slots that are tied to a fixed potential, and their conductances. The inlet comes first, and is tied only
    /// while the voltage is held.
    let tied, ties =
        Array.concat [ inlet; layout.Outlet; layout.Pins ],
        Array.concat [ Array.zeroCreate inlet.Length; terminals; Array.create layout.Pins.Length (float32 (1.0 / h)) ]

    let toSolid, toLiquid =
        team.Both((fun () -> Scatter.create team size sites.Solid), (fun () -> Scatter.create team size sites.Liquid))
    let total = Linearised(sites, surface.Total)
    let fromSolid = if surface.BypassesSolid then Linearised(sites, surface.FromSolid) else total
    let migration =
        chemistry.Transference
        |> Option.map (fun _ -> Migration(team, layout, conduction, diffusion.Stencil))
    let mutable storage = 0.0

    member _.Layout: Layout = layout
    member _.Chemistry: Chemistry = chemistry
    member _.Surface: Interface = surface
    member _.Diffusion: Transport = diffusion
    member _.Conduction: Transport = conduction
    member _.Volume: float32[] = volume

    /// Whether the last residual held the voltage.
    member _.IsHeld: bool = ties[0] > 0.0f

    /// Adds each node's conductance to a fixed potential.
    member _.AddGround(diagonal: float32[]) : unit =
        Loops.each team tied.Length (fun k -> diagonal[tied[k]] <- diagonal[tied[k]] + ties[k])

    member _.ToSolid: Scatter = toSolid
    member _.ToLiquid: Scatter = toLiquid

    /// F h / Δt of the last residual.
    member _.Storage: float = storage

    /// The sites' slopes at the last residual: of their whole current, and of the part that the solid gives.
    member _.Total: Linearised = total

    member _.FromSolid: Linearised = fromSolid

    /// The cell at rest.
    member _.Initial() : State = initial ()

    /// Whether the temperature changes. It is then the first entry of a state's second array.
    member _.Heats: bool = heats

    /// Takes the cell to a temperature. False if a transport coefficient is not positive there.
    member _.Warm(temperature: float, c: float[]) : bool =
        chemistry <- Chemistry.at (temperature * 1.0<K>) model
        diffusion.Warm(chemistry.Media |> Array.map _.Diffusivity, c)
        && conduction.Warm(chemistry.Media |> Array.map (_.Conductivity >> Some), c)

    /// Hands the sites their nodes' values.
    member _.Gather(state: State) : unit =
        let values, c, p = surface.Values, state.Differential[0], state.Potentials
        let solid, liquid, activeEnd = sites.Solid, sites.Liquid, sites.ActiveEnd
        let piece (first: int) (last: int) : unit =
            let ofSolid, ofLiquid, jump = values.Solid, values.Liquid, values.PotentialJump
            for site in first .. min last activeEnd - 1 do
                ofSolid[site] <- c[solid[site]]
            for site in first .. last - 1 do
                ofLiquid[site] <- c[liquid[site]]
                jump[site] <- p[solid[site]] - p[liquid[site]]
        team.Ranges(sites.Count, Loops.Grain, piece)

    /// Evaluates the reactions at a state as it is, without the balance of charge, and sets its sites' states.
    member this.React(history: State, step: TimeStep, state: State) : unit =
        this.Gather state
        surface.Begin(Sources.conditions chemistry history step, state.SiteStates)
        surface.Evaluate(Sources.conditions chemistry history step, state.SiteStates)

    /// The residuals of lithium and charge, once the reactions are evaluated. It also fixes the Jacobian.
    /// False if a transport coefficient is not positive.
    member _.Residual(history: State, step: TimeStep, state: State, mass: Sums, charge: Sums) : bool =
        let c, p = state.Differential[0], state.Potentials
        storage <- Constants.Faraday * h / step.Dt
        let valid = diffusion.Update(c, c) && conduction.Update(c, p)
        Stencil.applyDouble team diffusion.Stencil (storage, volume, history.Differential[0]) c mass
        Stencil.applyDouble team conduction.Stencil (0.0, volume, [||]) p charge
        migration |> Option.iter _.Add(chemistry, c, p, mass)
        Loops.each team tied.Length (fun k ->
            match step.Boundary with
            | _ when k >= inlet.Length -> charge.Add(tied[k], float ties[k] * p[tied[k]])
            | Galvanostatic density ->
                ties[k] <- 0.0f
                charge.Add(tied[k], -density * mesh.Columns[k])
            | Potentiostatic potential ->
                ties[k] <- terminals[k]
                charge.Add(tied[k], float ties[k] * (p[tied[k]] - potential)))

        let current, drawn = surface.Total.Current, (Sources.currents surface Field.ActiveConcentration).Current
        SiteScatter.add
            team
            (toSolid, toLiquid, sites.ActiveEnd)
            (current, drawn, Sources.share chemistry Field.Salt)
            (fun slot value -> mass.Add(slot, value))
            (fun slot value -> charge.Add(slot, value))
        total.Take team
        if surface.BypassesSolid then
            fromSolid.Take team
        valid

    /// The Jacobian times (dc, dp).
    member _.Apply(dc: float32[], dp: float32[], mass: float32[], charge: float32[]) : unit =
        Stencil.apply team diffusion.Stencil (float32 storage) volume dc mass
        Stencil.apply team conduction.Stencil 0.0f dp dp charge
        Loops.each team tied.Length (fun k -> charge[tied[k]] <- charge[tied[k]] + ties[k] * dp[tied[k]])
        diffusion.AddVariation(dc, mass)
        conduction.AddVariation(dc, charge)
        migration |> Option.iter _.AddVariation(dc, dp, mass)
        total.Predict(team, dc, dp)
        if surface.BypassesSolid then
            fromSolid.Predict(team, dc, dp)
        surface.Couple total.Changes
        let changes = total.Changes, fromSolid.Changes, float32 (Sources.share chemistry Field.Salt)
        SiteScatter.add
            team
            (toSolid, toLiquid, sites.ActiveEnd)
            changes
            (fun slot value -> mass[slot] <- mass[slot] + value)
            (fun slot value -> charge[slot] <- charge[slot] + value)
