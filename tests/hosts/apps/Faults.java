import java.nio.ByteBuffer;
import java.util.stream.IntStream;
import java.util.zip.Deflater;

/** The JVM finds null pointers, stack overflows and safepoints by faults. */
public class Faults {
  static int descend(int depth) {
    return descend(depth + 1) + 1;
  }

  static long work(int seed) {
    long sum = 0;
    for (int i = 0; i < 50_000; i++) {
      String text = i % 10_000 == 9_999 ? null : Integer.toString(i * seed);
      try {
        sum += text.length();
      } catch (NullPointerException expected) {
        sum += ByteBuffer.allocateDirect(i).capacity();
        new Deflater().end();
      }
    }
    try {
      return descend(0);
    } catch (StackOverflowError expected) {
      System.gc();
      return sum;
    }
  }

  public static void main(String[] arguments) throws Exception {
    System.out.println(IntStream.range(1, 9).parallel().mapToLong(Faults::work).sum());
    System.out.println(new ProcessBuilder("true").start().waitFor());
  }
}
