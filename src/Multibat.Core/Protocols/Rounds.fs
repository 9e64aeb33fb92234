/// Finds a protocol's repeats, and from them its cycles. `signs` are those of the steps' currents, or 0.
module internal Multibat.Core.Rounds

/// A repeat where it stands in the protocol.
type Placed = { Repeat: Repeat; First: int; After: int; Depth: int }

/// The repeats of a protocol. Each is listed before those inside it.
let find (steps: ProtocolStep[]) : Placed list =
    let rec within (depth: int) (first: int) (after: int) : Placed list =
        let at (step: int) : Repeat option =
            List.tryItem depth steps[step].Parts.Repeats
        let next (step: int) : (Placed list * int) option =
            match if step < after then Some(at step) else None with
            | None -> None
            | Some None -> Some([], step + 1)
            | Some(Some own) ->
                let most = min after (step + own.Steps * own.Rounds)
                let last = seq { step .. most - 1 } |> Seq.takeWhile (fun other -> at other = Some own) |> Seq.last
                Some(
                    { Repeat = own; First = step; After = last + 1; Depth = depth }
                    :: within (depth + 1) step (last + 1),
                    last + 1
                )
        List.unfold next first |> List.concat
    within 0 0 steps.Length

/// The signs that occur in a repeat.
let signsIn (signs: float[]) (placed: Placed) : float[] =
    signs[placed.First .. min placed.After (placed.First + placed.Repeat.Steps) - 1]
    |> Array.filter ((<>) 0.0)
    |> Array.distinct

/// The cycle of each step. Each round of a repeat is a cycle; an inner repeat counts only if it both charges and
/// discharges. Outside repeats, a cycle begins where the current returns to the direction that began the last.
let cycles (signs: float[]) (repeats: Placed list) : int[] =
    let opens, inRound = Array.create (signs.Length + 1) false, Array.create signs.Length false
    for placed in repeats do
        if placed.Repeat.Rounds > 1 && (not inRound[placed.First] || (signsIn signs placed).Length > 1) then
            Array.fill inRound placed.First (placed.After - placed.First) true
            opens[placed.After] <- true
            for step in placed.First .. placed.Repeat.Steps .. placed.After - 1 do
                opens[step] <- true
    // The cycle, the sign that began it, and whether the other has followed.
    let next (cycle: int, began: float, turned: bool) (step: int) : int * float * bool =
        let sign = signs[step]
        if step > 0 && opens[step] || turned && sign = began && not inRound[step] then
            cycle + 1, sign, false
        elif began = 0.0 then
            cycle, sign, false
        else
            cycle, began, turned || sign = -began
    Seq.scan next (0, 0.0, false) (seq { 0 .. signs.Length - 1 })
    |> Seq.tail
    |> Seq.map (fun (cycle, _, _) -> cycle)
    |> Seq.toArray
