namespace Multibat.Core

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
                Simd.narrow source target first (min last source.Length)
        team.Ranges(count, Loops.Grain, piece)

    member _.Predict(team: Team, dc: float32[], dp: float32[]) : unit =
        let solid, liquid = sites.Solid, sites.Liquid
        Loops.each team count (fun site ->
            let s, l = solid[site], liquid[site]
            changes[site] <- conductance[site] * (dp[s] - dp[l]) + solidSlope[site] * dc[s] + liquidSlope[site] * dc[l])

module private SiteScatter =

    /// Adds the sites' currents to their nodes' equations. `drawn` is the part that the solid gives.
    let inline add
        (team: Team)
        (toSolid: Scatter, toLiquid: Scatter, activeEnd: int)
        (current: 'T[], drawn: 'T[], saltShare: 'T)
        (mass: 'T[])
        (charge: 'T[])
        : unit =
        Scatter.run team toSolid (fun slot site ->
            charge[slot] <- charge[slot] + current[site]
            if site < activeEnd then
                mass[slot] <- mass[slot] + drawn[site])
        Scatter.run team toLiquid (fun slot site ->
            charge[slot] <- charge[slot] - current[site]
            mass[slot] <- mass[slot] + (saltShare * current[site]: 'T))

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

    let ground =
        let values = Pages.zerosBy<float32> team size
        layout.Outlet |> Array.iteri (fun column slot -> values[slot] <- terminals[column])
        layout.Pins |> Array.iter (fun slot -> values[slot] <- float32 (1.0 / h))
        values

    let toSolid, toLiquid =
        team.Both((fun () -> Scatter.create size sites.Solid), (fun () -> Scatter.create size sites.Liquid))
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
    member _.Ground: float32[] = ground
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
        Loops.each team sites.Count (fun site ->
            if site < activeEnd then
                values.Solid[site] <- c[solid[site]]
            values.Liquid[site] <- c[liquid[site]]
            values.PotentialJump[site] <- p[solid[site]] - p[liquid[site]])

    /// Evaluates the reactions at a state as it is, without the balance of charge, and sets its sites' states.
    member this.React(history: State, step: TimeStep, state: State) : unit =
        this.Gather state
        surface.Begin(Sources.conditions chemistry history step, state.SiteStates)
        surface.Evaluate(Sources.conditions chemistry history step, state.SiteStates)

    /// The residuals of lithium and charge, once the reactions are evaluated. It also fixes the Jacobian.
    /// False if a transport coefficient is not positive.
    member _.Residual(history: State, step: TimeStep, state: State, mass: float[], charge: float[]) : bool =
        let c, p = state.Differential[0], state.Potentials
        storage <- Constants.Faraday * h / step.Dt
        let valid = diffusion.Update(c, c) && conduction.Update(c, p)
        for slot in inlet do
            ground[slot] <- 0.0f
        Stencil.applyDouble team diffusion.Stencil (storage, volume, ValueSome history.Differential[0]) c mass
        Stencil.applyDouble team conduction.Stencil (1.0, ground, ValueNone) p charge
        migration |> Option.iter _.Add(chemistry, c, p, mass)
        for column in 0 .. inlet.Length - 1 do
            let slot, terminal = inlet[column], terminals[column]
            match step.Boundary with
            | Galvanostatic density -> charge[slot] <- charge[slot] - density * mesh.Columns[column]
            | Potentiostatic potential ->
                ground[slot] <- terminal
                charge[slot] <- charge[slot] + float terminal * (p[slot] - potential)

        let current, drawn = surface.Total.Current, (Sources.currents surface Field.ActiveConcentration).Current
        SiteScatter.add
            team
            (toSolid, toLiquid, sites.ActiveEnd)
            (current, drawn, Sources.share chemistry Field.Salt)
            mass
            charge
        total.Take team
        if surface.BypassesSolid then
            fromSolid.Take team
        valid

    /// The Jacobian times (dc, dp).
    member _.Apply(dc: float32[], dp: float32[], mass: float32[], charge: float32[]) : unit =
        Stencil.apply team diffusion.Stencil (float32 storage) volume dc mass
        Stencil.apply team conduction.Stencil 1.0f ground dp charge
        diffusion.AddVariation(dc, mass)
        conduction.AddVariation(dc, charge)
        migration |> Option.iter _.AddVariation(dc, dp, mass)
        total.Predict(team, dc, dp)
        if surface.BypassesSolid then
            fromSolid.Predict(team, dc, dp)
        surface.Couple total.Changes
        let changes = total.Changes, fromSolid.Changes, float32 (Sources.share chemistry Field.Salt)
        SiteScatter.add team (toSolid, toLiquid, sites.ActiveEnd) changes mass charge
