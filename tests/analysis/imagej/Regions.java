// Wrote the other files here, with ImageJ 1.52i: java -cp ij.jar Regions.java
// regions.png is ImageJ's own idea of which pixels lie in each region of regions.zip.
import ij.ImagePlus;
import ij.gui.*;
import ij.io.*;
import ij.process.ByteProcessor;
import java.io.FileOutputStream;
import java.util.zip.*;

public class Regions {
    public static void main(String[] arguments) throws Exception {
        Roi[] regions = {
            new Roi(2, 3, 9, 5),
            new OvalRoi(14, 1, 17, 10),
            new PolygonRoi(new int[] {35, 58, 44, 46}, new int[] {2, 5, 8, 17}, 4, Roi.POLYGON),
            new ShapeRoi(new Roi(3, 14, 14, 12)).not(new ShapeRoi(new Roi(6, 17, 5, 4))).or(new ShapeRoi(new Roi(3, 30, 4, 3))),
            new PolygonRoi(new float[] {22.3f, 38.6f, 25.1f}, new float[] {16.2f, 22.9f, 35.4f}, Roi.FREEROI),
            new EllipseRoi(42, 22, 57, 36, 0.4),
        };
        ByteProcessor labels = new ByteProcessor(60, 40);
        try (ZipOutputStream zip = new ZipOutputStream(new FileOutputStream("regions.zip"))) {
            for (int i = 0; i < regions.length; i++) {
                zip.putNextEntry(new ZipEntry((9 - i) + ".roi"));
                zip.write(RoiEncoder.saveAsByteArray(regions[i]));
                labels.setValue(i + 1);
                labels.fill(regions[i]);
            }
        }
        new RoiEncoder("oval.roi").write(regions[1]);
        new FileSaver(new ImagePlus("", labels)).saveAsPng("regions.png");
    }
}
