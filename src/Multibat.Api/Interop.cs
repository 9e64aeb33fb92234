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

    public static FSharpFunc<T, TResult> Function<T, TResult>(Func<T, TResult> function) =>
        FuncConvert.FromFunc(function);
}
