namespace Multibat.Core

/// The finite-volume equations of one implicit step, in A/m² for each node, with their Jacobian:
///     F h ε (c − history) / Δt + L_D c + Spread_c i = 0        L_σ p + ground · p + Spread_p i = applied
/// p is φ in solids and ψ = φ − β ln(c / c₀) in the electrolyte, which makes migration a source (1 − t₊) i on the faces.
[<Sealed>]
type internal Equations(team: Team, layout: Layout, chemistry: Chemistry) =
    let size, faces, h = layout.Lattice.Size, layout.Faces, chemistry.VoxelSize
    let inlet = layout.Inlet

    let byMedium (value: Conduction -> 'T) : 'T[] =
        let values = Array.map value chemistry.Media
        layout.Media |> Loops.map team (fun medium -> values[int medium])

    let initial () : State =
        let working, counter, liquid = Chemistry.restPotentials chemistry
        let p, slots, firstCounter = Pages.zerosBy<float> team size, layout.Lattice.Slots, layout.Middle * layout.Plane
        Loops.each team slots.Length (fun node ->
            let medium = layout.Media[slots[node]]
            if medium <> Medium.Nothing then
                p[slots[node]] <-
                    if Chemistry.isLiquid medium then liquid
                    elif node < firstCounter then working
                    else counter)
        { Stored = [| byMedium _.Initial; faces.InitialAmounts chemistry |]
          Potentials = p }

    let volume = byMedium (fun medium -> float32 medium.Volume)

    let diffusion, conduction =
        let c = byMedium _.Initial
        let transport (coefficient: Conduction -> Coefficient option) () : Transport =
            Transport(team, layout, h, Array.map coefficient chemistry.Media, c)
        team.Both(transport _.Diffusivity, transport (_.Conductivity >> Some))

    /// Half a voxel of collector lies between a node and a fixed potential.
    let terminal = float32 (2.0 * chemistry.Media[int Medium.Collector].Conductivity.Property.At 0.0 / h)

    let ground =
        let values = Pages.zerosBy<float32> team size
        layout.Outlet |> Array.iter (fun slot -> values[slot] <- terminal)
        layout.Pins |> Array.iter (fun slot -> values[slot] <- float32 (1.0 / h))
        values

    let reactions = Reactions(team, chemistry, faces, layout.Plane)
    let toSolid, toLiquid =
        team.Both((fun () -> Scatter.create size faces.Solid), (fun () -> Scatter.create size faces.Liquid))
    let perFace () : float32[] = Pages.zeros faces.Count
    let conductance, solidSlope, liquidSlope, changes = perFace (), perFace (), perFace (), perFace ()
    let mutable storage = 0.0

    member _.Layout: Layout = layout
    member _.Chemistry: Chemistry = chemistry
    member _.Reactions: Reactions = reactions
    member _.Diffusion: Transport = diffusion
    member _.Conduction: Transport = conduction
    member _.Volume: float32[] = volume
    member _.Ground: float32[] = ground
    member _.ToSolid: Scatter = toSolid
    member _.ToLiquid: Scatter = toLiquid

    /// F h / Δt of the last residual.
    member _.Storage: float = storage

    /// The faces' slopes at the last residual, in single precision.
    member _.Conductance: float32[] = conductance

    member _.SolidSlope: float32[] = solidSlope

    /// The cell at rest.
    member _.Initial() : State = initial ()

    /// Hands the faces their nodes' values.
    member _.Gather(state: State) : unit =
        let rates, c, p = reactions.Rates, state.Stored[0], state.Potentials
        let solid, liquid, intercalationEnd = faces.Solid, faces.Liquid, faces.IntercalationEnd
        Loops.each team faces.Count (fun face ->
            if face < intercalationEnd then
                rates.Solid[face] <- c[solid[face]]
            rates.Liquid[face] <- c[liquid[face]]
            rates.Step[face] <- p[solid[face]] - p[liquid[face]])

    /// The residuals of lithium and charge, once the reactions are evaluated. It also fixes the Jacobian.
    /// False if a transport coefficient is not positive.
    member _.Residual(history: State, move: Move, state: State, mass: float[], charge: float[]) : bool =
        let c, p = state.Stored[0], state.Potentials
        storage <- Constants.Faraday * h / move.Dt
        let valid = diffusion.Update(c, c) && conduction.Update(c, p)
        for slot in inlet do
            ground[slot] <- 0.0f
        Stencil.applyDouble team diffusion.Stencil (storage, volume, ValueSome history.Stored[0]) c mass
        Stencil.applyDouble team conduction.Stencil (1.0, ground, ValueNone) p charge
        for slot in inlet do
            match move.Control with
            | Galvanostatic density -> charge[slot] <- charge[slot] - density
            | Potentiostatic potential ->
                ground[slot] <- terminal
                charge[slot] <- charge[slot] + float terminal * (p[slot] - potential)

        let current, intercalationEnd, share = reactions.Current, faces.IntercalationEnd, chemistry.SaltShare
        Scatter.run team toSolid (fun slot face ->
            charge[slot] <- charge[slot] + current[face]
            conductance[face] <- float32 reactions.Conductance[face]
            liquidSlope[face] <- float32 reactions.LiquidSlope[face]
            if face < intercalationEnd then
                mass[slot] <- mass[slot] + current[face]
                solidSlope[face] <- float32 reactions.SolidSlope[face])
        Scatter.run team toLiquid (fun slot face ->
            charge[slot] <- charge[slot] - current[face]
            mass[slot] <- mass[slot] - share * current[face])
        valid

    /// The Jacobian times (dc, dp).
    member _.Apply(dc: float32[], dp: float32[], mass: float32[], charge: float32[]) : unit =
        Stencil.apply team diffusion.Stencil (float32 storage) volume dc mass
        Stencil.apply team conduction.Stencil 1.0f ground dp charge
        diffusion.AddVariation(dc, mass)
        conduction.AddVariation(dc, charge)
        let solid, liquid, intercalationEnd, share =
            faces.Solid, faces.Liquid, faces.IntercalationEnd, float32 chemistry.SaltShare
        Loops.each team faces.Count (fun face ->
            let s, l = solid[face], liquid[face]
            changes[face] <- conductance[face] * (dp[s] - dp[l]) + solidSlope[face] * dc[s] + liquidSlope[face] * dc[l])
        reactions.Couple changes
        Scatter.run team toSolid (fun slot face ->
            charge[slot] <- charge[slot] + changes[face]
            if face < intercalationEnd then
                mass[slot] <- mass[slot] + changes[face])
        Scatter.run team toLiquid (fun slot face ->
            charge[slot] <- charge[slot] - changes[face]
            mass[slot] <- mass[slot] - share * changes[face])
