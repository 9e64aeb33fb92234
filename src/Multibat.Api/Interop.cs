using Microsoft.FSharp.Collections;
using Microsoft.FSharp.Core;

namespace Multibat.Api;

/// <summary>Conversions between F# and C# types.</summary>
internal static class Interop
{
    public static FSharpList<T> ToFSharp<T>(this IEnumerable<T> items) => ListModule.OfSeq(items);

    public static T? OrNull<T>(this FSharpOption<T>? option)
        where T : struct => option is null ? null : option.Value;

    public static FSharpOption<T>? ToOption<T>(this T? value)
        where T : struct => value is { } known ? FSharpOption<T>.Some(known) : null;

    public static FSharpFunc<T, Unit> Handler<T>(Action<T> action) => FuncConvert.FromAction(action);

    /// <summary>The core's listener to a run, from those of its parts that are wanted.</summary>
    public static Listener Listener(
        Action<Step, double[]> row,
        Action<Snapshot>? fields = null,
        Action<Profile, Coverage[]>? profile = null,
        Action<double>? progress = null,
        Action<FSharpFunc<Unit, Archive>>? offer = null
    ) =>
        new(
            Handler<Tuple<Step, double[]>>(pair => row(pair.Item1, pair.Item2)),
            Handler(fields ?? (_ => { })),
            Handler<Tuple<Profile, Coverage[]>>(pair => profile?.Invoke(pair.Item1, pair.Item2)),
            Handler(progress ?? (_ => { })),
            Handler(offer ?? (_ => { }))
        );

    public static FSharpFunc<T, TResult> Function<T, TResult>(Func<T, TResult> function) =>
        FuncConvert.FromFunc(function);
}
