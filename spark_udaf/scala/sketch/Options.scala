package adaptivequantiles

import java.math.BigDecimal

import scala.util.Try

import Errors.refuse

/**
 * A sketch's checked options. This mirrors options.py.
 *
 * @param itemType None until the first values decide it
 * @param digits 0 if values are not rounded
 */
private final case class Options(
    k: Int,
    tail: String,
    seed: Long,
    itemType: Option[ItemType],
    digits: Int) {
  private val isFloat = itemType.forall(_.isFloat)

  /** Whether storage order is ascending order. With both tails, that holds for the high stack. */
  val highTail: Boolean = tail != "low"

  if (digits > 0) {
    for (held <- itemType if !held.mayBeRounded) {
      refuse(s"digits rounds floats and durations, not items of dtype='$held'; leave it out")
    }
  }

  /**
   * How many items are buffered before a flush. By default that is 128 KiB, which fits in cache.
   */
  def batchSize: Int = math.max(16384, 4 * k)

  /** Converts an item to storage order, which ascends towards the accurate end, or back. */
  def orient(item: Long): Long = if (highTail) item else mirrored(item)

  /** Reverses the order of items. An integer x becomes -1 - x, which cannot overflow. */
  def mirrored(item: Long): Long = if (isFloat) -item else ~item

  /** Returns these options with the item type filled in, if they have none yet. */
  def holding(other: Option[ItemType]): Options =
    if (itemType.isDefined) this else copy(itemType = other)

  def requireMergeable(other: Options): Unit = {
    def mismatch(name: String, ours: Any, theirs: Any, advice: String): Nothing =
      refuse(s"cannot merge a sketch of $name=$ours with one of $name=$theirs; $advice")
    def alike = "build both with the same options"
    def shrinkTo(setting: String) =
      s"build both with $setting, or shrink the finer one with shrink($setting), " +
        s"or give $setting to the rollup or req_merge"
    if (tail != other.tail) mismatch("tail", s"'$tail'", s"'${other.tail}'", alike)
    for (ours <- itemType; theirs <- other.itemType if !ours.mergesWith(theirs))
      mismatch("dtype", s"'$ours'", s"'$theirs'", alike)
    if (k != other.k) mismatch("k", k, other.k, shrinkTo(s"k=${math.min(k, other.k)}"))
    if (digits != other.digits) {
      val fewer = Seq(digits, other.digits).filter(_ > 0).min
      mismatch("digits", shownDigits, other.shownDigits, shrinkTo(s"digits=$fewer"))
    }
  }

  private def shownDigits: String = if (digits > 0) digits.toString else "None"
}

/** The `k` and `digits` to shrink a sketch to. None leaves that option unchanged. */
private final case class ShrinkTarget(k: Option[Int], digits: Option[Int]) {
  def appliedTo(options: Options): Options = {
    def chosen(name: String, asked: Option[Int], held: Int): Int = asked.fold(held) { wanted =>
      if (held == 0 || wanted <= held) wanted
      else {
        refuse(
          s"cannot shrink a sketch of $name=$held to $name=$wanted, which is finer; " +
            s"give $name=$held or less")
      }
    }
    options.copy(k = chosen("k", k, options.k), digits = chosen("digits", digits, options.digits))
  }
}

private[adaptivequantiles] object Options {
  val MinK = 2
  val MaxK: Int = 1 << 20
  val MaxDigits = 15 // a float64 keeps any decimal of this many digits
  val Names: Seq[String] = Seq("eps", "delta", "k", "tail", "seed", "dtype", "digits")

  /** Like `tail`, but left out of the result column's name. The Python package uses it. */
  val HiddenTail = "_tail"

  private val DefaultEps = 0.01
  private val DefaultDelta = 0.01
  private val LowQ = new BigDecimal("0.1")
  private val Setting = """\s*(\w+)\s*=\s*(.*?)\s*""".r

  /** Reads SQL's form of the options, such as `k=64, tail=low`. */
  def parse(text: String, allowed: Seq[String]): Map[String, String] = {
    // Split at commas, but not at the one in `datetime64[us, UTC]`.
    val settings = text.split(""",(?![^\[]*\])""").toSeq.filter(_.trim.nonEmpty).map {
      case Setting(name, value) if allowed.contains(name) => name -> value
      case Setting(HiddenTail, value) if allowed.contains("tail") => HiddenTail -> value
      case other =>
        refuse(s"'${other.trim}' is not an option; write name=value for ${allowed.mkString(", ")}")
    }
    if (settings.toMap.size < settings.size) refuse(s"an option is given twice in '$text'")
    settings.toMap
  }

  def of(named: Map[String, String]): Options = {
    def read[T](name: String, rule: String)(parse: String => T)(valid: T => Boolean): Option[T] =
      named.get(name).map { text =>
        Try(parse(text)).filter(valid).getOrElse(refuse(s"$name must be $rule, not '$text'"))
      }
    val eps = read("eps", "above 0 and below 1")(_.toDouble)(x => x > 0 && x < 1)
    val delta = read("delta", "above 0 and at most 0.125")(_.toDouble)(x => x > 0 && x <= 0.125)
    val k = read("k", s"a power of two from $MinK to $MaxK")(_.toInt) { x =>
      x >= MinK && x <= MaxK && Integer.bitCount(x) == 1
    }
    val tail = Seq("tail", HiddenTail).flatMap { name =>
      read(name, "'high', 'low' or 'both'")(identity)(Set("high", "low", "both"))
    }
    val digits = read("digits", s"a whole number from 1 to $MaxDigits")(_.toInt) { x =>
      x >= 1 && x <= MaxDigits
    }
    val seed = read("seed", "an integer that fits in 64 bits")(BigInt(_)) { x =>
      x.bitLength <= (if (x < 0) 63 else 64)
    }
    if (k.isDefined && (eps.isDefined || delta.isDefined)) {
      refuse("give either k, or eps and delta, but not both")
    }
    Options(
      k.getOrElse(kFor(eps.getOrElse(DefaultEps), delta.getOrElse(DefaultDelta))),
      tail.headOption.getOrElse("high"),
      seed.fold(0L)(_.toLong),
      named.get("dtype").map(ItemType.parse),
      digits.getOrElse(0))
  }

  /** Chooses both tails if any q is above 0 and below 0.1. An explicit `tail` overrides this. */
  def withTailFor(named: Map[String, String], qs: Seq[BigDecimal]): Map[String, String] = {
    val hasLow = qs.exists(q => q.signum > 0 && q.compareTo(LowQ) < 0)
    if (hasLow && !named.contains(HiddenTail)) named + (HiddenTail -> "both") else named
  }

  /** Returns the k that gives this guarantee, which is the paper's K₀. */
  private def kFor(eps: Double, delta: Double): Int = {
    val logInverseDelta = -math.log(delta)
    val needed = math.max(math.sqrt(logInverseDelta) / eps, 4 * logInverseDelta)
    if (needed > MaxK) refuse(s"eps=$eps and delta=$delta need a k above $MaxK; raise eps")
    2 * Integer.highestOneBit(math.ceil(needed).toInt - 1)
  }
}
