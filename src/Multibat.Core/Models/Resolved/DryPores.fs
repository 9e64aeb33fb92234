namespace Multibat.Core

/// The preconditioner's correction for pores that are depleted of salt. There a small change of concentration changes
/// the reactions and the conductivity so much that the salt's block must include them, in series with the pore's own
/// conductance.
[<Sealed>]
type internal DryPores(workers: Workers, equations: Equations) =
    /// A pore counts as dry below this share of the initial salt concentration.
    static let dryShare = 0.1

    /// A node's conductance to a smooth field around it is taken as this share of its diagonal entry.
    static let smoothShare = 0.3

    let sites, chemistry = equations.Layout.Sites, equations.Chemistry

    let conductances = lazy (Pages.zerosBy<float32> workers equations.Layout.Slots.Potentials)

    /// The slot of each dry pore, with −∂ψ/∂c there.
    let mutable potentialSlopes: struct (int * float32)[] = [||]

    member _.Any: bool = potentialSlopes.Length > 0

    /// Finds the dry pores at the last residual, and adds their terms to the diagonal of the salt's block.
    member _.Update(diagonal: float32[]) : unit =
        let values, currents = equations.Surface.Values, equations.Surface.Total
        let limit = dryShare * chemistry.InitialSaltConcentration
        let drySites =
            Loops.where workers sites.Count (fun site -> values.Liquid[site] < limit && sites.Area[site] > 0.0)
        if drySites.Length > 0 then
            equations.Conduction.Laplacian.FindDiagonal conductances.Value
        potentialSlopes <-
            [| for slot, own in drySites |> Array.groupBy (fun site -> sites.Liquid[site]) ->
                   let sum (terms: float[]) : float =
                       own |> Array.sumBy (fun site -> terms[site])
                   let slope, face = max 0.0 -(sum currents.LiquidSlope), sum currents.Conductance
                   let bulk, salt = smoothShare * float conductances.Value[slot], values.Salt[own[0]]
                   let byConductivity =
                       if equations.Conduction.Varies then
                           max 0.0 -(sum currents.Current) / salt
                       else
                           0.0
                   let series = 1.0 / (bulk + face + 1e-30)
                   diagonal[slot] <-
                       diagonal[slot]
                       + float32 (abs chemistry.SaltShare * (slope * bulk + byConductivity * face) * series)
                   struct (slot, float32 ((slope - byConductivity) * series)) |]

    /// Corrects the dry pores' change of potential for their change of concentration.
    member _.Follow(dc: float32[], dp: float32[]) : unit =
        for struct (slot, potentialSlope) in potentialSlopes do
            dp[slot] <- dp[slot] - potentialSlope * dc[slot]
