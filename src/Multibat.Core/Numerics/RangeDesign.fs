namespace Multibat.Core

/// The values that a parameter takes in a reduced model, a fit or an optimisation.
type Range = { Name: string; Low: float; High: float }

/// Designs of experiments: the points of some ranges at which training and searches look.
module internal RangeDesign =

    /// The value at a fraction of the way from Low to High. The scale is logarithmic if that is asked for and Low is
    /// positive.
    let along (logarithmic: bool) (range: Range) (share: float) : float =
        if share = 1.0 then
            range.High
        elif logarithmic && range.Low > 0.0 then
            range.Low * (range.High / range.Low) ** share
        else
            range.Low + share * (range.High - range.Low)

    /// The full factorial design with `count` equally spaced values of each range.
    let equidistant (ranges: Range list) (count: int) : float list list =
        let values (range: Range) : float list =
            List.init count (fun k -> along false range (if count = 1 then 0.5 else float k / float (count - 1)))
        List.foldBack (fun range rest -> List.allPairs (values range) rest |> List.map List.Cons) ranges [ [] ]

    /// A coordinate of a point of Halton's sequence, in up to 12 dimensions.
    let halton (axis: int) (index: int) : float =
        let prime = [| 2; 3; 5; 7; 11; 13; 17; 19; 23; 29; 31; 37 |].[axis]
        let rec radical (rest: int) : float =
            if rest = 0 then
                0.0
            else
                (float (rest % prime) + radical (rest / prime)) / float prime
        radical index

    /// All corners of the ranges are candidates only while there are at most this many, that is up to five ranges.
    let private mostCorners = 32

    /// Where greedy training looks for its largest estimate: corners, and Halton points on linear and logarithmic
    /// scales. A sparse design takes the two scales in turns, and fewer points.
    let candidates (sparse: bool) (ranges: Range list) : float list list =
        let inner =
            [ for index in 1 .. (if sparse then 4 + 3 * ranges.Length else 15 * ranges.Length) do
                  for logarithmic in (if sparse then [ index % 3 = 1 ] else [ false; true ]) ->
                      ranges |> List.mapi (fun k range -> along logarithmic range (halton k index)) ]
        let corners = equidistant ranges 2
        [ corners.Head; List.last corners ]
        @ (if corners.Length <= mostCorners then corners else [])
        @ inner
        |> List.distinct
