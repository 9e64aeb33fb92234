namespace Multibat.Core

/// The preconditioner's part for pores that are short of salt. There a small change of concentration shifts the
/// reactions and the conductivity so far that the salt must see them, in series with the pore's own conductance.
[<Sealed>]
type internal DryPores(workers: Workers, equations: Equations) =
    /// A pore is short below this share of the initial salt.
    static let shortShare = 0.1

    /// This share of a node's conductance stands for that to the smooth modes around it.
    static let smoothShare = 0.3

    let sites, chemistry = equations.Layout.Sites, equations.Chemistry

    let conductances = lazy (Pages.zerosBy<float32> workers equations.Layout.Slots.Potentials)

    /// Each such node, with the fall of ψ for a unit of its concentration.
    let mutable falls: struct (int * float32)[] = [||]

    member _.Any: bool = falls.Length > 0

    /// Adds to the salt's diagonal, from the last residual.
    member _.Update(diagonal: float32[]) : unit =
        let values, currents = equations.Surface.Values, equations.Surface.Total
        let limit = shortShare * chemistry.InitialSaltConcentration
        let short = Loops.where workers sites.Count (fun site -> values.Liquid[site] < limit && sites.Area[site] > 0.0)
        if short.Length > 0 then
            equations.Conduction.Laplacian.FindDiagonal conductances.Value
        falls <-
            [| for slot, own in short |> Array.groupBy (fun site -> sites.Liquid[site]) ->
                   let sum (terms: float[]) : float =
                       own |> Array.sumBy (fun site -> terms[site])
                   let slope, face = max 0.0 -(sum currents.LiquidSlope), sum currents.Conductance
                   let bulk, salt = smoothShare * float conductances.Value[slot], values.Salt[own[0]]
                   let thinning =
                       if equations.Conduction.Varies then
                           max 0.0 -(sum currents.Current) / salt
                       else
                           0.0
                   let series = 1.0 / (bulk + face + 1e-30)
                   diagonal[slot] <-
                       diagonal[slot] + float32 (abs chemistry.SaltShare * (slope * bulk + thinning * face) * series)
                   struct (slot, float32 ((slope - thinning) * series)) |]

    /// Lets the potential follow the concentration.
    member _.Follow(dc: float32[], dp: float32[]) : unit =
        for struct (slot, fall) in falls do
            dp[slot] <- dp[slot] - fall * dc[slot]
