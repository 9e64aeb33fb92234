/// Makes measured tables fit to simulate with, and says what that changed.
module internal Multibat.Core.Measured

/// A transport coefficient's table is at least this share of its largest value.
let private leastShare = 1e-6

/// The falling curve nearest to the points: isotonic regression, by pooling adjacent violators. Each pool becomes one
/// point at its centre, so that the regression adds no flat stretches.
let private pooled (x: float[]) (y: float[]) : float[] * float[] =
    let rec settle (pools: (float * float * float) list) : (float * float * float) list =
        match pools with
        | (x1, y1, n1) :: (x0, y0, n0) :: rest when y1 / n1 > y0 / n0 -> settle ((x0 + x1, y0 + y1, n0 + n1) :: rest)
        | _ -> pools
    let centres =
        Array.fold2 (fun pools a b -> settle ((a, b, 1.0) :: pools)) [] x y
        |> List.rev
        |> List.map (fun (a, b, count) -> a / count, b / count)
    [| if fst centres.Head > x[0] then
           x[0], snd centres.Head
       yield! centres
       if fst (List.last centres) < Array.last x then
           Array.last x, snd (List.last centres) |]
    |> Array.unzip

let private rises (y: float[]) : bool =
    Seq.pairwise y |> Seq.exists (fun (a, b) -> b > a)

/// An open-circuit potential that falls throughout. Where it rose, lithium would flow uphill from place to place.
let potential (property: Property) : Property =
    match property.Definition with
    | Table(x, y) when rises y -> Property(Table(pooled x y))
    | _ -> property

/// A table that keeps its end values beyond its ends.
let held (property: Property) : Property =
    match property.Definition with
    | Table(x, y) ->
        let span = Array.last x - x[0]
        Property(Table([| x[0] - span; yield! x; Array.last x + span |], [| y[0]; yield! y; Array.last y |]))
    | _ -> property

/// A transport coefficient whose table keeps its end values beyond its ends, and stays positive.
let coefficient (property: Property) : Property =
    match property.Definition with
    | Table(x, y) -> held (Property(Table(x, y |> Array.map (max (leastShare * Array.max y)))))
    | _ -> property

let active (material: ActiveMaterial) : ActiveMaterial =
    { material with
        Ocv = potential material.Ocv
        Diffusivity = coefficient material.Diffusivity
        Conductivity = coefficient material.Conductivity }

let electrolyte (material: Electrolyte) : Electrolyte =
    { material with
        Diffusivity = coefficient material.Diffusivity
        Conductivity = coefficient material.Conductivity }

/// A parameter that is given as a table.
[<RequireQualifiedAccess>]
type Tabulated = { Key: string; X: float[]; Y: float[] }

let tables (model: CellModel) : Tabulated list =
    [ for parameter in Parameters.ofModel model do
          match parameter.Get model with
          | Setting.Curve property ->
              match property.Definition with
              | Table(x, y) -> ({ Key = parameter.Key; X = x; Y = y }: Tabulated)
              | _ -> ()
          | _ -> () ]

/// Whether a key names a diffusivity or a conductivity.
let private isCoefficient (key: string) : bool = key.EndsWith "ivity"

/// What was changed within the tables.
let notes (model: CellModel) : Diagnostic list =
    [ for table in tables model do
          let key, x, y = table.Key, table.X, table.Y
          if key.EndsWith "ocv" && rises y then
              let cleaned = potential (Property(Table(x, y)))
              let at, change = Array.map2 (fun a b -> a, abs (cleaned.At a - b)) x y |> Array.maxBy snd
              $"{key} rises in places, and was smoothed to the nearest falling curve. The largest change is \
                %.3g{1e3 * change} mV, at x = {Require.show at}"
          elif isCoefficient key && Array.min y < 0.0 then
              $"{key} is negative in places, down to {Require.show (Array.min y)}, and was raised there to \
                {Require.show (leastShare * Array.max y)}" ]
    |> List.map Codes.tableCleaned.Say

/// A run may pass a table's ends by this share of its range before it has left it.
let private overrunSlack = 2e-3

/// Whether the least and the largest argument of a run have left a table.
let leaves (table: Tabulated) (low: float, high: float) : bool =
    let slack = overrunSlack * (Array.last table.X - table.X[0])
    low < table.X[0] - slack || high > Array.last table.X + slack

/// The note of a run that left a table at a time.
let overrun (table: Tabulated) (low: float, high: float) (time: float) : Diagnostic =
    let beyond =
        if isCoefficient table.Key || table.Key.Contains ".electrolyte." then
            "end value was held"
        else
            "end slope was continued"
    Codes.tableOverrun.SayFrom(
        time,
        $"{table.Key} is tabulated from x = {Require.show table.X[0]} to {Require.show (Array.last table.X)}, and the \
          run went from %.4g{low} to %.4g{high}. Beyond the table its {beyond}"
    )
