import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.kafka.server.log.remote.storage.*;

/** Tiered storage in the broker's own memory, where each read of records takes 150 ms. */
public class SlowStorage implements RemoteStorageManager {
    private final Map<String, byte[]> files = new ConcurrentHashMap<>();

    private static String name(RemoteLogSegmentMetadata segment, Object part) {
        return segment.remoteLogSegmentId().id() + "/" + part;
    }

    public Optional<RemoteLogSegmentMetadata.CustomMetadata> copyLogSegmentData(
            RemoteLogSegmentMetadata segment, LogSegmentData data) throws RemoteStorageException {
        try {
            files.put(name(segment, "log"), Files.readAllBytes(data.logSegment()));
            files.put(name(segment, IndexType.OFFSET), Files.readAllBytes(data.offsetIndex()));
            files.put(name(segment, IndexType.TIMESTAMP), Files.readAllBytes(data.timeIndex()));
        } catch (IOException error) {
            throw new RemoteStorageException(error);
        }
        return Optional.empty();
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start)
            throws RemoteStorageException {
        return fetchLogSegment(segment, start, segment.segmentSizeInBytes() - 1);
    }

    public InputStream fetchLogSegment(RemoteLogSegmentMetadata segment, int start, int end)
            throws RemoteStorageException {
        try {
            Thread.sleep(150);
        } catch (InterruptedException error) {
            throw new RemoteStorageException(error);
        }
        return new ByteArrayInputStream(files.get(name(segment, "log")), start, end + 1 - start);
    }

    public InputStream fetchIndex(RemoteLogSegmentMetadata segment, IndexType type) {
        return new ByteArrayInputStream(files.getOrDefault(name(segment, type), new byte[0]));
    }

    public void deleteLogSegmentData(RemoteLogSegmentMetadata segment) {}

    public void configure(Map<String, ?> configs) {}

    public void close() {}
}
